"""A population of individuals, each with a stock, a clock, traits and a history.

Nothing here is shared with the macro methods' transitions, sub-stages or borders.
"""

import math
from typing import Annotated

from stockflow.engine.interpreter import look_up
from stockflow.engine.kernel import (
    FloatGrid,
    Floats,
    IntCell,
    IntGrid,
    Ints,
    Link,
    SmallInts,
    inline,
    kernel,
)
from stockflow.engine.streams import uniform
from stockflow.engine.sum_tree import set_weight
from stockflow.engine.timeline import Timeline
from stockflow.engine.variates import gamma
from stockflow.engine.workspace import BAD_DELAY, FULL, ROW, RUN, TIME, fail

OUTSIDE = NOBODY = -1
# Columns.
PLACE, QUEUED, EXIT = range(3)  # people: where in its stock's list and in the heap; how it leaves
BASE, ROOM, SIZE = range(3)  # lists
FIRST_LAW, LAST_LAW, FIRST_TREE, LAST_TREE, ENTERING, PART_WAY = range(6)  # homes
FIRST_BRANCH, LAST_BRANCH, FIRST_EXIT, LAST_EXIT, FIRST_SCALE, LAST_SCALE = range(6)  # laws
# What can fill up.
PEOPLE, POOL, LOG = range(3)


class Population(Timeline):
    # The model.
    homes: Annotated[IntGrid, 6]  # by stock
    laws: IntGrid  # the traits' first, then the delays'
    branches: IntGrid  # weight row, first term, last term
    terms: IntGrid  # scale row, gamma shape or 0, table
    exits: IntGrid  # share row, transition
    scales: Ints  # traits
    weighted: IntGrid  # flows scaled by traits: row of the total weight, first scale, last scale
    routes: Annotated[
        IntGrid, 5
    ]  # by transition: source, sink, tree or -1, first extra, last extra
    extras: IntGrid  # stock, amount row
    trait_count: int
    place_stages: Link

    # The people, by slot. A slot is used again once its individual has left the model.
    people: Annotated[IntGrid, 3]
    leaves_at: Floats
    identity: Ints
    traits: FloatGrid
    trees: FloatGrid
    tree_leaves: int
    tree_count: int
    heap: SmallInts
    queued: IntCell
    slots_used: IntCell
    vacant: IntCell  # a chain of free slots, through PLACE
    born: IntCell
    run_begun: IntCell

    # Each stock's members lie together in the pool, so one can be picked at random at once.
    lists: Annotated[IntGrid, 3]
    pool: SmallInts
    pool_used: IntCell

    logs: int
    log: FloatGrid  # run, individual, time, from, to, transition
    log_room: int
    logged: IntCell
    logged_before: IntCell  # this run


@kernel
def clear(k: Population) -> None:
    for stock in range(k.stock_count):
        k.lists[stock, ROOM] = k.lists[stock, SIZE] = 0
    for tree in range(k.tree_count):
        for node in range(2 * k.tree_leaves):
            k.trees[tree, node] = 0.0
    k.queued = k.slots_used = k.born = k.pool_used = 0
    k.vacant, k.horizon = NOBODY, math.inf
    k.run_begun, k.logged_before = k.begun, k.logged


@inline
def anyone(k: Population, stock: int) -> int:
    return k.pool[k.lists[stock, BASE] + int(uniform(k.streams, 0) * k.lists[stock, SIZE])]


@kernel
def move(k: Population, person: int, source: int, sink: int, j: int, aged: bool) -> None:
    """Move an individual. From OUTSIDE makes a new one, and to OUTSIDE ends one."""
    if k.halt:
        return
    if source == OUTSIDE:
        person = _create(k)
    else:
        _leave(k, person, source)
    if k.halt:
        return
    if k.logs:
        _log(k, person, source, sink, j)
    if sink == OUTSIDE:
        k.people[person, PLACE], k.vacant = k.vacant, person
    else:
        _enter(k, person, sink, aged)
    k.horizon = k.leaves_at[k.heap[0]] if k.queued else math.inf


@kernel
def fill_plainly(k: Population, stock: int, count: int) -> bool:
    """Fill an empty stock at the start in one sweep, if its members need nothing drawn or noted."""
    base, first = k.lists[stock, BASE], k.slots_used
    plain = k.homes[stock, LAST_LAW] == k.homes[stock, FIRST_LAW] and not k.trait_count + k.logs
    if not plain or k.halt or first + count > len(k.heap):
        return False
    for i in range(count):
        k.pool[base + i] = first + i
        k.people[first + i, PLACE], k.people[first + i, QUEUED] = i, NOBODY
    k.lists[stock, SIZE], k.slots_used, k.born = count, first + count, k.born + count
    return True


@inline
def _create(k: Population) -> int:
    person = k.vacant
    if person != NOBODY:
        k.vacant = k.people[person, PLACE]
    elif k.slots_used < len(k.heap):
        person = k.slots_used
        k.slots_used += 1
    else:
        fail(k, 0, FULL, PEOPLE)
        return NOBODY
    if k.logs:
        k.identity[person] = k.born
    k.born += 1
    for trait in range(k.trait_count):
        k.traits[person, trait] = _draw(k, trait)
    return person


@inline
def _log(k: Population, person: int, source: int, sink: int, j: int) -> None:
    at, log = k.logged, k.log
    if at == k.log_room:
        fail(k, 0, FULL, LOG)
        return
    log[at, 0], log[at, 1], log[at, 2] = k.rows[RUN, 0], k.identity[person], k.rows[TIME, 0]
    log[at, 3], log[at, 4], log[at, 5] = source, sink, j
    for trait in range(k.trait_count):
        log[at, 6 + trait] = k.traits[person, trait]
    k.logged += 1


@inline
def _leave(k: Population, person: int, stock: int) -> None:
    size = k.lists[stock, SIZE] = k.lists[stock, SIZE] - 1
    last, place = k.pool[k.lists[stock, BASE] + size], k.people[person, PLACE]
    k.pool[k.lists[stock, BASE] + place], k.people[last, PLACE] = last, place
    _weigh(k, person, stock, 0.0)
    if k.people[person, QUEUED] != NOBODY:
        k.queued -= 1
        if k.people[person, QUEUED] < k.queued:
            _sift(k, k.heap[k.queued], k.people[person, QUEUED])


@inline
def _enter(k: Population, person: int, stock: int, aged: bool) -> None:
    size = k.lists[stock, SIZE]
    if size == k.lists[stock, ROOM] and not make_room(k, stock, 2 * size + 8):
        return
    k.pool[k.lists[stock, BASE] + size], k.people[person, PLACE] = person, size
    k.lists[stock, SIZE], k.people[person, QUEUED] = size + 1, NOBODY
    _weigh(k, person, stock, 1.0)
    if k.homes[stock, LAST_LAW] > k.homes[stock, FIRST_LAW]:
        stay = _remainder(k, person, stock) if aged else _race(k, person, stock)
        k.leaves_at[person] = k.rows[TIME, 0] + stay
        k.queued += 1
        _sift(k, person, k.queued - 1)


@kernel
def make_room(k: Population, stock: int, room: int) -> bool:
    if k.pool_used + room > len(k.pool):
        fail(k, 0, FULL, POOL)
        return False
    for i in range(k.lists[stock, SIZE]):
        k.pool[k.pool_used + i] = k.pool[k.lists[stock, BASE] + i]
    k.lists[stock, BASE], k.lists[stock, ROOM] = k.pool_used, room
    k.pool_used += room
    return True


@inline
def _scale(k: Population, person: int, first: int, last: int) -> float:
    scale = 1.0
    for i in range(first, last):
        scale *= k.traits[person, k.scales[i]]
    return scale


@inline
def _weigh(k: Population, person: int, stock: int, present: float) -> None:
    for tree in range(k.homes[stock, FIRST_TREE], k.homes[stock, LAST_TREE]):
        weight = present * _scale(k, person, k.weighted[tree, 1], k.weighted[tree, 2])
        set_weight(k.trees, tree, k.tree_leaves, person, weight)
        k.rows[k.weighted[tree, ROW], 0] = k.trees[tree, 1]


@kernel
def _sift(k: Population, person: int, at: int) -> None:
    """Put a person into the heap of leaving times, starting from the empty place `at`."""
    heap, time = k.heap, k.leaves_at[person]
    while True:
        other = (at - 1) >> 1
        if at == 0 or k.leaves_at[heap[other]] <= time:
            other = 2 * at + 1
            if other + 1 < k.queued and k.leaves_at[heap[other + 1]] < k.leaves_at[heap[other]]:
                other += 1
            if other >= k.queued or k.leaves_at[heap[other]] >= time:
                break
        heap[at] = heap[other]
        k.people[heap[at], QUEUED], at = at, other
    heap[at], k.people[person, QUEUED] = person, at


@kernel
def _choose(k: Population, table: IntGrid, first: int, last: int) -> int:
    """One of a table's rows, by the chances that its first column points to."""
    u = uniform(k.streams, 0) if last > first + 1 else 0.0
    chosen = first
    for i in range(first, last):
        chance = k.rows[table[i, 0], 0]
        if not chance >= 0.0:
            return NOBODY
        if chance > 0.0 and u >= 0.0:
            chosen, u = i, u - chance
    return chosen


@kernel
def _draw(k: Population, law: int) -> float:
    branch = _choose(k, k.branches, k.laws[law, FIRST_BRANCH], k.laws[law, LAST_BRANCH])
    if branch == NOBODY:
        return math.nan
    time = 0.0
    for term in range(k.branches[branch, 1], k.branches[branch, 2]):
        scale, shape = k.rows[k.terms[term, 0], 0], k.terms[term, 1]
        if shape:
            time += scale * gamma(k.streams, 0, float(shape))
        else:
            time += scale * look_up(k, k.terms[term, 2], uniform(k.streams, 0))
    return time


@kernel
def _race(k: Population, person: int, stock: int) -> float:
    """Draw each of the stock's delays from its true law. The shortest decides the way out."""
    stay, tied = math.inf, 0.0
    for law in range(k.homes[stock, FIRST_LAW], k.homes[stock, LAST_LAW]):
        time = _draw(k, law) * _scale(k, person, k.laws[law, FIRST_SCALE], k.laws[law, LAST_SCALE])
        way = _choose(k, k.exits, k.laws[law, FIRST_EXIT], k.laws[law, LAST_EXIT])
        if not 0.0 <= time < math.inf or way == NOBODY:
            fail(k, 0, BAD_DELAY, k.exits[k.laws[law, FIRST_EXIT], 1])
        elif time <= stay:
            stay, tied = time, tied + 1.0 if time == stay else 1.0
            if tied == 1.0 or uniform(k.streams, 0) * tied < 1.0:
                k.people[person, EXIT] = k.exits[way, 1]
    return stay


@kernel
def _remainder(k: Population, person: int, stock: int) -> float:
    """What is left of a stay met at a random moment: long stays are met in proportion to length."""
    longest = math.inf
    for law in range(k.homes[stock, FIRST_LAW], k.homes[stock, LAST_LAW]):
        most = 0.0
        for branch in range(k.laws[law, FIRST_BRANCH], k.laws[law, LAST_BRANCH]):
            time = 0.0
            for term in range(k.branches[branch, 1], k.branches[branch, 2]):
                shape = k.terms[term, 1]
                top = (
                    shape + 7 * math.sqrt(shape) + 20
                    if shape
                    else look_up(k, k.terms[term, 2], 1.0)
                )
                time += k.rows[k.terms[term, 0], 0] * top
            most = max(most, time)
        most *= _scale(k, person, k.laws[law, FIRST_SCALE], k.laws[law, LAST_SCALE])
        longest = min(longest, most)
    while True:
        stay, left = _race(k, person, stock), longest * uniform(k.streams, 0)
        if left <= stay or k.halt:
            return left
