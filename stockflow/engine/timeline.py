"""Drive one run at a time in continuous time. A method supplies `act`, which makes a move.

Rates that vary between events are thinned: within a window, candidates come at an upper bound
found by interval arithmetic, and each is accepted with chance rate / bound. Windows shrink when
rejections are common and grow when they are not. No rate is ever frozen.
"""

import math
from typing import Annotated

from stockflow.engine.kernel import (
    BitGrid,
    FloatCell,
    FloatGrid,
    IntCell,
    IntGrid,
    Ints,
    Link,
    inline,
    kernel,
    link,
)
from stockflow.engine.lanes import WIDTH, load, log, store
from stockflow.engine.runs import ENDED, begin, is_sound, note_peak, save, settle
from stockflow.engine.streams import uniform
from stockflow.engine.sum_tree import pick, set_weight
from stockflow.engine.watching import cubic, next_change, next_float, set_ranges, set_time
from stockflow.engine.workspace import (
    BAD_RATE,
    BOUNDED,
    BOUNDED_RANGE,
    DRAW,
    NEXT_SAVE,
    OVERDRAWN,
    PARTNER,
    RATE,
    STATE,
    STOCHASTIC,
    STOCK,
    TIME,
    TOTAL,
    UNRESOLVED,
    Workspace,
    evaluate_lane,
    fail,
)

BOUND, VARIES, BEFORE, AFTER, FIRST_STALE, LAST_STALE = range(6)  # columns of `moves`
ON_CLOCK = -1  # for `act`: the move that is due at `horizon`

_INSTANT = 1e-12  # of the time so far, or of the run's first stretch
_FIRST_STRETCH = 1000.0  # until can be a mere backstop, so far off that it says nothing of scale
_MAX_SHORT_WINDOWS = 10_000


class Timeline(Workspace):
    rows: Annotated[FloatGrid, 1]
    streams: Annotated[BitGrid, 1 + WIDTH]
    moves: Annotated[IntGrid, 6]  # by transition
    stale: Ints  # the transitions whose bounds a move changes
    varying: Ints  # the transitions to check, and bound, in each window
    sums: FloatGrid
    leaves: int
    moving: int  # routines: what changes between events
    bounding: int
    drifting: int
    range_row: int  # the window's start, and then its end
    closes: FloatCell
    horizon: FloatCell
    width: FloatCell
    stride: FloatCell  # the integrator's next step
    longest_stride: float
    credit: FloatCell  # rejections still to be borne in this window
    short_windows: IntCell
    waits: FloatGrid
    waits_left: IntCell
    act: Link
    integrate: Link
    refresh_all: Link  # for a small model, in place of `_refresh`


_act, _integrate, _refresh_all = link("act"), link("integrate"), link("refresh_all")


def run_timeline(k: Timeline) -> int:
    """Entry: carry out every run."""
    k.horizon = math.inf
    while begin(k, 0):
        k.width = k.stride = k.until - k.start
        k.short_windows = k.waits_left = 0
        while _restart(k):
            _proceed(k)
    return 0


@kernel
def _restart(k: Timeline) -> bool:
    """Work everything out afresh. False if the run has ended."""
    evaluate_lane(k, k.now, 0)
    _note_peaks(k)
    if k.halt or settle(k, 0) == ENDED:
        return False
    for j in range(k.transition_count):
        if k.transitions[j, STOCHASTIC] and not k.moves[j, VARIES]:
            set_weight(k.sums, 0, k.leaves, j, k.rows[k.moves[j, BOUND], 0])
    k.closes = k.rows[TIME, 0]
    return True


@inline
def _proceed(k: Timeline) -> None:
    """Go from move to move until a trigger changes, the run stops or time is up."""
    rows = k.rows
    while not k.halt:
        now = rows[TIME, 0]
        if k.closes <= now < k.until:
            _open_window(k, now)
        due = now + _wait(k) / abs(k.sums[0, 1])  # a total of 0 can be -0.0
        limit = min(k.closes, k.horizon)
        target = min(due, limit)
        change = next_change(k, 0, now, target) if k.timed else math.inf
        _pass_to(k, min(target, change))
        if change <= target and change < k.horizon:
            return
        if due < limit:
            j = pick(k.sums, 0, k.leaves, uniform(k.streams, 0))
            prepare(k, j)
            if k.moves[j, VARIES] and _rejected(k, j):
                continue
        elif k.horizon <= target:
            j = ON_CLOCK
        elif target >= k.until:
            return
        else:
            k.width = min(2.0 * k.width, k.until - k.start)
            continue
        if k.flowing_count:  # a move can undo what has built up since the last one
            evaluate_lane(k, k.moving, 0)
            _note_peaks(k)
        j = _act(k, j)
        rows[k.transitions[j, TOTAL], 0] += 1.0
        sound = _refresh_all(k) != 0 if k.refresh_all else _refresh(k, j)
        if sound and k.horizon <= rows[TIME, 0]:
            continue  # clocks that run out together make one move, as far as conditions can see
        if not sound or rows[k.alert_row, 0] != 0.0 or rows[k.stop_row, 0] != 0.0:
            return


@kernel
def _note_peaks(k: Timeline) -> None:
    for stock in range(k.stock_count):
        note_peak(k, stock, 0)


@inline
def _wait(k: Timeline) -> float:
    """An exponential variate. A block of logarithms costs little more than one."""
    if not k.waits_left:
        for i in range(WIDTH):
            k.waits[0, i] = uniform(k.streams, 0)
        store(k.waits, 0, 0, -log(load(k.waits, 0, 0)))
        k.waits_left = WIDTH
    k.waits_left -= 1
    return k.waits[0, k.waits_left]


@inline
def _pass_to(k: Timeline, time: float) -> None:
    while k.rows[NEXT_SAVE, 0] < time:
        set_time(k, 0, k.rows[NEXT_SAVE, 0])
        save(k, 0)
    set_time(k, 0, time)
    for i in range(k.flowing_count):
        state = k.flowing[i, STATE]
        if state >= 0 and k.states[state, BOUNDED] and cubic(k, i, time - k.opened) < -1e-9:
            fail(k, 0, OVERDRAWN, state)


@inline
def prepare(k: Timeline, j: int) -> None:
    """Bring a transition's rate and amounts up to the present."""
    k.rows[DRAW, 0] += 1.0
    evaluate_lane(k, k.moves[j, BEFORE], 0)


@kernel
def _rejected(k: Timeline, j: int) -> bool:
    rate = k.rows[k.transitions[j, RATE], 0]
    if not is_sound(k, j, rate):
        fail(k, 0, BAD_RATE, j)
    if uniform(k.streams, 0) * k.sums[0, k.leaves + j] < rate:
        k.credit += 0.125
        return False
    k.credit -= 1.0
    if k.credit < 0.0:
        k.width = (k.closes - k.rows[k.range_row, 0]) / 2.0
        k.closes = k.rows[TIME, 0]
    return True


@inline
def _refresh(k: Timeline, j: int) -> bool:
    """Recompute only what depends on the states that transition `j` has changed.

    False if a rate is unsound, which settling reports unless the run stops here.
    """
    rows = k.rows
    evaluate_lane(k, k.moves[j, AFTER], 0)
    for change in range(k.first_change[j], k.first_change[j + 1]):
        note_peak(k, k.states[k.changes[change, PARTNER], STOCK], 0)
    if k.timed:
        evaluate_lane(k, k.watch, 0)
    if k.flowing_count:
        k.closes = rows[TIME, 0]
    for at in range(k.moves[j, FIRST_STALE], k.moves[j, LAST_STALE]):
        i = k.stale[at]
        bound = rows[k.moves[i, BOUND], 0]
        if 0.0 <= bound < math.inf:
            set_weight(k.sums, 0, k.leaves, i, bound)
        elif k.moves[i, VARIES]:
            k.closes = rows[TIME, 0]
        else:
            return False
    return True


@kernel
def instant(k: Timeline, now: float) -> float:
    """A time too short to divide further."""
    scale = min(k.until - k.start, max(now - k.start, _FIRST_STRETCH))
    return max(_INSTANT * scale, next_float(now) - now)


@kernel
def _open_window(k: Timeline, now: float) -> None:
    evaluate_lane(k, k.moving, 0)
    for at in range(len(k.varying)):
        if not is_sound(k, k.varying[at], k.rows[k.transitions[k.varying[at], RATE], 0]):
            fail(k, 0, BAD_RATE, k.varying[at])
    k.closes, k.credit = k.until, 4.0 + len(k.varying) / 2.0
    if k.flowing_count and not k.halt:
        _note_peaks(k)
        _integrate(k)
    shortest = instant(k, now)
    while len(k.varying) and not k.halt:
        k.closes = min(k.closes, now + max(k.width, shortest))
        k.rows[k.range_row, 0], k.rows[k.range_row + 1, 0] = now, k.closes
        set_ranges(k, BOUNDED_RANGE, now, k.closes)
        evaluate_lane(k, k.bounding, 0)
        if _set_bounds(k, k.width <= shortest):
            break
        k.width = (k.closes - now) / 2.0
    k.short_windows = k.short_windows + 1 if k.closes - now <= 1e3 * shortest else 0
    if k.short_windows > _MAX_SHORT_WINDOWS:
        fail(k, 0, UNRESOLVED, -1)


@inline
def _set_bounds(k: Timeline, is_instant: bool) -> bool:
    for at in range(len(k.varying)):
        j = k.varying[at]
        if k.transitions[j, STOCHASTIC]:
            bound = k.rows[k.moves[j, BOUND], 0]
            if not 0.0 <= bound < math.inf:
                if not is_instant:
                    return False
                bound = k.rows[k.transitions[j, RATE], 0]
            set_weight(k.sums, 0, k.leaves, j, bound)
    return True
