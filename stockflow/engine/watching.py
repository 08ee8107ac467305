"""Move the clock between events, and find the exact time at which a trigger changes."""

import math

import numpy as np

from stockflow.engine.kernel import inline, kernel, link
from stockflow.engine.lanes import recast
from stockflow.engine.workspace import (
    BOUNDED,
    FROM,
    ROW,
    STATE,
    TIME,
    TO,
    UNRESOLVED,
    WATCHED_RANGE,
    Workspace,
    evaluate_lane,
    fail,
)

MAX_PROBES = 5_000_000
_ONE = np.uint64(1)

_search = link("search")


@inline
def next_change(k: Workspace, lane: int, start: float, end: float) -> float:
    """The first time in (start, end] at which a level differs from what it was, or infinity."""
    k.rows[FROM, lane], k.rows[TO, lane] = start, end
    _search(k, lane)
    return k.found


def search_change(k: Workspace, lane: int) -> int:
    """Entry: skip the stretches whose bounds rule out a change, and halve the others."""
    low, end = k.rows[FROM, lane], k.rows[TO, lane]
    width, k.found = end - low, math.inf
    for _ in range(MAX_PROBES):
        if low >= end or k.halt:
            return 0
        high = min(max(low + width, next_float(low)), end)
        k.rows[FROM, lane], k.rows[TO, lane] = low, high
        set_ranges(k, WATCHED_RANGE, low, high)
        evaluate_lane(k, k.window, lane)
        if k.rows[k.window_row, lane] == 0.0:
            low, width = high, 2.0 * (high - low)
        elif high > next_float(next_float(low)):
            width = (high - low) / 2.0
        else:
            low = next_float(low)
            set_time(k, lane, low)
            evaluate_lane(k, k.watch, lane)
            if k.rows[k.changed_row, lane] != 0.0:
                k.found = low
                return 0
    fail(k, lane, UNRESOLVED, -1)
    return 0


@kernel
def next_float(x: float) -> float:
    if x == 0.0:
        return 5e-324
    return recast(recast(x) + _ONE) if x > 0.0 else recast(recast(x) - _ONE)


@inline
def cubic(k: Workspace, i: int, age: float) -> float:
    c = k.cubics
    return c[0, i] + age * (c[1, i] + age * (c[2, i] + age * c[3, i]))


@inline
def _held(k: Workspace, i: int, value: float) -> float:
    bounded = k.flowing[i, STATE] >= 0 and k.states[k.flowing[i, STATE], BOUNDED]
    return 0.0 if bounded and value < 0.0 else value


@inline
def set_time(k: Workspace, lane: int, time: float) -> None:
    k.rows[TIME, lane] = time
    for i in range(k.flowing_count):
        k.rows[k.flowing[i, ROW], lane] = _held(k, i, cubic(k, i, time - k.opened))


@kernel
def set_ranges(k: Workspace, column: int, start: float, end: float) -> None:
    """Enclose each flowing stock between two times, by Horner's rule on intervals."""
    a, b = start - k.opened, end - k.opened
    for i in range(k.flowing_count):
        low = high = k.cubics[3, i]
        for power in range(3):
            c = k.cubics[2 - power, i]
            low, high = c + min(a * low, b * low), c + max(a * high, b * high)
        k.rows[k.flowing[i, column], 0] = _held(k, i, low)
        k.rows[k.flowing[i, column] + 1, 0] = _held(k, i, high)
