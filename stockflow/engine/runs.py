"""The life of a run in its lane: begin, save, end. Every method shares this."""

import math

import numpy as np

from stockflow.engine.kernel import inline, kernel, link
from stockflow.engine.streams import seed
from stockflow.engine.workspace import (
    AMOUNT,
    BAD_INITIAL,
    BAD_RATE,
    BAD_STATE,
    BOUNDED,
    COLUMN,
    FAILED_CHECK,
    FIRST_STAGE,
    FROM,
    INITIAL,
    LAST_STAGE,
    NEXT_SAVE,
    ONE_WAY,
    PARTNER,
    PEAK,
    RATE,
    ROW,
    RUN,
    SAVED,
    START,
    STOCHASTIC,
    STOPPED,
    TIME,
    TO,
    WHOLE,
    Workspace,
    evaluate_lane,
    fail,
)

MAX_COUNT = 2.0**53
ENDED, GOING = 0, 1

begin, settle, save = link("begin"), link("settle"), link("save")
fire, place, limit = link("fire"), link("place"), link("limit")


def begin_run(k: Workspace, lane: int) -> int:
    """Entry: start the next run in a lane. Returns 0 when there is none."""
    rows, run = k.rows, k.begun
    if run == len(k.run_numbers) or k.halt:
        return 0
    k.begun = run + 1
    number = np.uint64(k.run_numbers[run])
    seed(k.streams, lane, np.uint64(k.key_low), np.uint64(k.key_high), number)
    for i in range(len(k.zeroed)):
        rows[k.zeroed[i], lane] = 0.0
    for i in range(len(k.given_rows)):
        rows[k.given_rows[i], lane] = k.given[run, i]
    rows[TIME, lane] = rows[FROM, lane] = rows[TO, lane] = k.start
    rows[RUN, lane] = run
    rows[NEXT_SAVE, lane] = k.save_times[0]
    evaluate_lane(k, START, lane)
    check(k, lane)
    for stock in range(0 if k.resumed and not k.populates else k.stock_count):
        amount = rows[k.stocks[stock, INITIAL], lane]
        if not can_hold(k, stock, amount):
            fail(k, lane, BAD_INITIAL, stock)
        elif k.counts and k.stocks[stock, WHOLE] and needs_placing(k, stock) and not k.halt:
            place(k, lane, stock, -1)
    evaluate_lane(k, k.now, lane)
    for stock in range(k.stock_count):
        rows[k.stocks[stock, PEAK], lane] = rows[k.stocks[stock, ROW], lane]
    return 0 if k.halt else 1


@inline
def needs_placing(k: Workspace, stock: int) -> bool:
    staged = k.stocks[stock, LAST_STAGE] > k.stocks[stock, FIRST_STAGE]
    return staged or (k.populates & k.stocks[stock, WHOLE]) != 0


@kernel
def can_hold(k: Workspace, stock: int, amount: float) -> bool:
    if k.stocks[stock, WHOLE] and k.counts:
        return 0.0 <= amount < MAX_COUNT and amount == np.floor(amount)
    return abs(amount) < math.inf and (amount >= 0.0 or not k.stocks[stock, BOUNDED])


@kernel
def check(k: Workspace, lane: int) -> None:
    evaluate_lane(k, k.checking, lane)
    for i in range(len(k.checks)):
        if k.rows[k.checks[i], lane] == 0.0:
            fail(k, lane, FAILED_CHECK, i)


@inline
def note_peak(k: Workspace, stock: int, lane: int) -> None:
    peak = k.stocks[stock, PEAK]
    k.rows[peak, lane] = max(k.rows[peak, lane], k.rows[k.stocks[stock, ROW], lane])


@inline
def add_change(k: Workspace, change: int, lane: int) -> None:
    state = k.changes[change, PARTNER]
    value = k.rows[k.states[state, ROW], lane] + k.rows[k.changes[change, AMOUNT], lane]
    k.rows[k.states[state, ROW], lane] = value
    if not abs(value) < k.limits[state]:
        fail(k, lane, BAD_STATE, state)


@inline
def is_sound(k: Workspace, j: int, rate: float) -> bool:
    if k.transitions[j, STOCHASTIC] and rate * k.dt >= MAX_COUNT:
        return False
    return abs(rate) < math.inf and (rate >= 0.0 or not k.transitions[j, ONE_WAY])


def settle_run(k: Workspace, lane: int) -> int:
    """Entry: with the lane's values current, fire events, save, and see if the run goes on."""
    rows = k.rows
    if rows[STOPPED, lane] == 0.0:
        if k.trigger_count and rows[k.alert_row, lane] != 0.0:
            fire(k, lane)
        rows[STOPPED, lane] = rows[k.stop_row, lane] != 0.0
    if rows[TIME, lane] >= rows[NEXT_SAVE, lane]:
        save(k, lane)
    if rows[STOPPED, lane] == 0.0 and rows[TIME, lane] < k.until:
        moving = False
        for j in range(k.transition_count):
            rate = rows[k.transitions[j, RATE], lane]
            moving |= rate != 0.0
            if not is_sound(k, j, rate):
                fail(k, lane, BAD_RATE, j)
        if moving or not k.settles:
            return GOING
        rows[TIME, lane] = k.until
    _end(k, lane)
    return ENDED


def save_row(k: Workspace, lane: int) -> int:
    """Entry: record the lane's values for the next saved time."""
    rows, times = k.rows, len(k.save_times) - 1
    run, saved = int(rows[RUN, lane]), int(rows[SAVED, lane])
    evaluate_lane(k, k.output, lane)
    for column in range(len(k.recorded)):
        k.paths[run, column * times + saved] = rows[k.recorded[column], lane]
    if k.limits_flows:
        _save_limited_rates(k, lane, run, saved)
    rows[SAVED, lane] = saved + 1
    rows[NEXT_SAVE, lane] = k.save_times[saved + 1]  # an infinity follows the last
    return 0


@kernel
def _save_limited_rates(k: Workspace, lane: int, run: int, saved: int) -> None:
    """A deterministic flow that meets a border shows what it can move, not what it asks for."""
    times = len(k.save_times) - 1
    for j in range(k.transition_count):
        k.rows[k.moved + j, lane] = k.rows[k.transitions[j, RATE], lane] * k.dt
    if limit(k, lane, 0):
        for j in range(k.transition_count):
            if k.transitions[j, COLUMN] >= 0:
                k.paths[run, k.transitions[j, COLUMN] * times + saved] = 0.0
        for j in range(k.transition_count):
            if k.transitions[j, COLUMN] >= 0:
                rate = k.rows[k.moved + j, lane] / k.dt
                k.paths[run, k.transitions[j, COLUMN] * times + saved] += rate


@kernel
def _end(k: Workspace, lane: int) -> None:
    rows, times = k.rows, len(k.save_times) - 1
    run, saved = int(rows[RUN, lane]), int(rows[SAVED, lane])
    if saved < times:
        evaluate_lane(k, k.output, lane)
        for column in range(len(k.recorded)):
            held = 0.0 if k.is_rate[column] else rows[k.recorded[column], lane]
            for at in range(column * times + saved, (column + 1) * times):
                k.paths[run, at] = held
    evaluate_lane(k, k.final, lane)
    for i in range(len(k.final_rows)):
        k.finals[i, run] = rows[k.final_rows[i], lane]
    k.done += 1
