"""Carry continuous stocks between events, by Bogacki and Shampine's adaptive 3(2) pair."""

import math

from stockflow.engine.kernel import kernel
from stockflow.engine.timeline import Timeline, instant
from stockflow.engine.watching import next_float, set_time
from stockflow.engine.workspace import (
    BAD_STATE,
    DRIFT,
    INITIAL,
    ROW,
    STATE,
    STOCK,
    TIME,
    evaluate_lane,
    fail,
)

TOLERANCE = 1e-8
CUBIC_ROWS = 5
FEWEST_STEPS = 1000  # so that a brief smooth input is not stepped over


def integrate_window(k: Timeline) -> int:
    """Entry: take a step, leave its cubic, and close the window where the step ends."""
    c, now = k.cubics, k.rows[TIME, 0]
    shortest = 10.0 * instant(k, now)
    for i in range(k.flowing_count):
        c[0, i], c[1, i] = k.rows[k.flowing[i, ROW], 0], k.rows[k.flowing[i, DRIFT], 0]
    while True:
        h = max(min(k.stride, k.longest_stride), shortest)
        h = min(max(now + h, next_float(now)), k.until) - now
        _slopes(k, now + h / 2, h / 2, 0.0, 0.0, 2)
        _slopes(k, now + 0.75 * h, 0.0, 0.75 * h, 0.0, 3)
        _slopes(k, now + h, h * 2 / 9, h / 3, h * 4 / 9, 4)
        error = _error(k, h)
        factor = 0.9 / max(error, 1e-3) ** (1 / 3)
        done = error <= 1.0 or k.stride <= shortest
        k.stride = h * max(factor, 0.1)
        if done:
            break
    k.opened, k.closes = now, min(now + h, k.until)
    for i in range(k.flowing_count):
        first, last = c[1, i], c[4, i]
        mean = (2 * first + 3 * c[2, i] + 4 * c[3, i]) / 9
        if not abs(c[0, i] + h * mean + last) < math.inf:
            fail(k, 0, BAD_STATE, max(k.flowing[i, STATE], 0))
        c[2, i], c[3, i] = (3 * mean - 2 * first - last) / h, (first + last - 2 * mean) / h / h
        if first > 0.0 > last and 0.01 < first / (first - last) < 0.99:
            k.closes = min(k.closes, now + h * first / (first - last))  # to note the peak
    set_time(k, 0, now)
    return 0


@kernel
def _slopes(k: Timeline, time: float, w1: float, w2: float, w3: float, into: int) -> None:
    c = k.cubics
    k.rows[TIME, 0] = time
    for i in range(k.flowing_count):
        later = (w2 * c[2, i] if w2 else 0.0) + (w3 * c[3, i] if w3 else 0.0)
        k.rows[k.flowing[i, ROW], 0] = c[0, i] + (w1 * c[1, i] + later)
    evaluate_lane(k, k.drifting, 0)
    for i in range(k.flowing_count):
        c[into, i] = k.rows[k.flowing[i, DRIFT], 0]


@kernel
def _error(k: Timeline, h: float) -> float:
    """The largest error estimate, as a multiple of what is allowed."""
    c, worst, usual = k.cubics, 0.0, _usual_size(k)
    for i in range(k.flowing_count):
        error = h * (-5 / 72 * c[1, i] + c[2, i] / 12 + c[3, i] / 9 - c[4, i] / 8)
        scale = min(_initial_size(k, i) or usual, 1.0)  # a stock of tiny amounts has tiny errors
        size = max(abs(c[0, i]), abs(k.rows[k.flowing[i, ROW], 0])) + 1e-3 * scale
        ratio = abs(error) / (TOLERANCE * size)
        worst = max(worst, ratio) if ratio == ratio else math.inf
    return worst


@kernel
def _initial_size(k: Timeline, i: int) -> float:
    stock = k.states[k.flowing[i, STATE], STOCK] if k.flowing[i, STATE] >= 0 else -1
    return abs(k.rows[k.stocks[stock, INITIAL], 0]) if stock >= 0 else 0.0


@kernel
def _usual_size(k: Timeline) -> float:
    """For what starts at 0: the least other start, or the most that anything is heading for."""
    least, most = math.inf, 0.0
    for i in range(k.flowing_count):
        least = min(least, _initial_size(k, i) or math.inf)
        most = max(most, abs(k.cubics[0, i]), abs(k.cubics[1, i]) * (k.until - k.start))
    return least if least < math.inf else most or 1.0
