"""Separate individuals in continuous time: the micro-model, derived from the same graph.

On entering a stock, an individual draws its leaving time from the delay's true law. An intensity
flow acts on each member of its source with hazard intensity / count, times that member's traits.
"""

from stockflow.engine import individuals as ind
from stockflow.engine import workspace as w
from stockflow.engine.individuals import NOBODY, OUTSIDE, Population, anyone, clear, make_room, move
from stockflow.engine.kernel import kernel, link
from stockflow.engine.method import Method
from stockflow.engine.population_plans import adapt, plan_population
from stockflow.engine.runs import add_change
from stockflow.engine.streams import uniform
from stockflow.engine.sum_tree import pick
from stockflow.engine.timeline import ON_CLOCK, prepare
from stockflow.engine.workspace import evaluate_lane, fail

_SOURCE, _SINK, _TREE, _FIRST_EXTRA, _LAST_EXTRA = range(5)

_place_stages = link("place_stages")


def act(k: Population, j: int) -> int:
    person = NOBODY
    if j == ON_CLOCK:
        person = k.heap[0]
        j = k.people[person, ind.EXIT]
        prepare(k, j)
    source, sink, tree = k.routes[j, _SOURCE], k.routes[j, _SINK], k.routes[j, _TREE]
    if source != OUTSIDE and person == NOBODY:
        if tree != NOBODY:
            person = pick(k.trees, tree, k.tree_leaves, uniform(k.streams, 0))
        elif k.lists[source, ind.SIZE]:
            person = anyone(k, source)
    # An empty source can still fire if the flow gives back the individual that it takes.
    owed = source != OUTSIDE and person == NOBODY
    if sink != OUTSIDE:
        evaluate_lane(k, k.homes[sink, ind.ENTERING], 0)
    if source != OUTSIDE or sink != OUTSIDE:
        move(k, person, OUTSIDE if owed else source, sink, j, False)
    for extra in range(k.routes[j, _FIRST_EXTRA], k.routes[j, _LAST_EXTRA]):
        _add(k, k.extras[extra, 0], k.rows[k.extras[extra, 1], 0], j, False)
    if owed:
        _add(k, source, -1.0, j, False)
    for change in range(k.first_change[j], k.first_change[j + 1]):
        state = k.changes[change, w.PARTNER]
        if k.states[state, w.WHOLE]:
            k.rows[k.states[state, w.ROW], 0] = k.lists[k.states[state, w.STOCK], ind.SIZE]
        else:
            add_change(k, change, 0)
    return j


def place(k: Population, lane: int, stock: int, size_row: int) -> int:
    """Fill a stock at the start of a run, or bring it to the size that an event has set."""
    if not k.stocks[stock, w.WHOLE]:
        return _place_stages(k, lane, stock, size_row)
    if k.run_begun != k.begun:
        clear(k)
    size = k.rows[k.stocks[stock, w.INITIAL] if size_row < 0 else size_row, 0]
    aged = size_row < 0 and k.homes[stock, ind.PART_WAY] != 0
    if size_row < 0:
        make_room(k, stock, int(size) + 8)
        if ind.fill_plainly(k, stock, int(size)):
            return 0
    _add(k, stock, size - k.lists[stock, ind.SIZE], NOBODY, aged)
    k.rows[k.stocks[stock, w.ROW], 0] = size
    return 0


@kernel
def _add(k: Population, stock: int, count: float, j: int, aged: bool) -> None:
    """Make new individuals in a stock, or end some at random."""
    evaluate_lane(k, k.homes[stock, ind.ENTERING], 0)
    for _ in range(int(abs(count))):
        if k.halt:
            return
        if count > 0.0:
            move(k, NOBODY, OUTSIDE, stock, j, aged)
        elif k.lists[stock, ind.SIZE]:
            move(k, anyone(k, stock), stock, OUTSIDE, j, False)
        else:
            fail(k, 0, w.BAD_DELAY, j)


METHOD = Method(
    "micro",
    "separate individuals in continuous time",
    lambda planner: plan_population(planner, act, place),
    adapt,
    stepped=False,
    individuals=True,
)
