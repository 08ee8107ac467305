"""Fire events."""

import math

from stockflow.engine.kernel import kernel
from stockflow.engine.runs import can_hold, check, needs_placing, note_peak, place
from stockflow.engine.watching import next_change
from stockflow.engine.workspace import (
    BAD_SET,
    DONE,
    DRAW,
    ENDLESS,
    FIRST_SET,
    FROM,
    LAST_SET,
    LEVEL,
    ONCE,
    ROUTINE,
    TIME,
    TIMED,
    TO,
    WAS,
    Workspace,
    evaluate_lane,
    fail,
)

MAX_ROUNDS = 1000


def fire_events(k: Workspace, lane: int) -> int:
    """Entry: fire what is due now, after any that fell within the step just taken."""
    rows = k.rows
    now, moment = rows[TIME, lane], rows[FROM, lane]
    while k.stepped and k.timed and not k.halt:
        moment = next_change(k, lane, moment, now)
        if moment >= now:
            break
        rows[TIME, lane] = moment
        _cascade(k, lane, True)
    rows[TIME, lane] = rows[FROM, lane] = rows[TO, lane] = now
    _cascade(k, lane, False)
    evaluate_lane(k, k.now, lane)
    for stock in range(k.stock_count):
        note_peak(k, stock, lane)
    return 0


@kernel
def _cascade(k: Workspace, lane: int, timed_only: bool) -> None:
    """Fire the triggers that have risen, in order, until no more do."""
    rows, triggers = k.rows, k.triggers
    fired = -1
    for _ in range(MAX_ROUNDS):
        evaluate_lane(k, k.watch, lane)
        fired = -1
        for e in range(k.trigger_count):
            if timed_only and not triggers[e, TIMED]:
                continue
            level = rows[triggers[e, LEVEL], lane]
            rose = level > rows[triggers[e, WAS], lane] and rows[triggers[e, DONE], lane] == 0.0
            rows[triggers[e, WAS], lane] = level
            if rose and triggers[e, LAST_SET] > triggers[e, FIRST_SET]:
                rows[triggers[e, DONE], lane] = triggers[e, ONCE]
                _apply(k, lane, e)
                fired = e
        if fired < 0 or k.halt:
            return
    fail(k, lane, ENDLESS, fired)


@kernel
def _apply(k: Workspace, lane: int, e: int) -> None:
    k.rows[DRAW, lane] += 1.0
    evaluate_lane(k, k.triggers[e, ROUTINE], lane)
    for i in range(k.triggers[e, FIRST_SET], k.triggers[e, LAST_SET]):
        stock, value = k.sets[i, 1], k.rows[k.sets[i, 2], lane]
        if not (can_hold(k, stock, value) if stock >= 0 else abs(value) < math.inf):
            fail(k, lane, BAD_SET, i)
        elif stock >= 0 and needs_placing(k, stock):
            place(k, lane, stock, k.sets[i, 2])
        else:
            k.rows[k.sets[i, 0], lane] = value
    check(k, lane)
