"""Parts of a step that several methods share."""

import math

from stockflow.engine.kernel import inline, kernel
from stockflow.engine.lanes import WIDTH, Block, first_lanes, flags, load, select, store
from stockflow.engine.runs import MAX_COUNT
from stockflow.engine.samplers import poisson_quantile
from stockflow.engine.stepper import blocks, look_ahead, lowest, step_length
from stockflow.engine.streams import uniforms
from stockflow.engine.workspace import (
    BAD_RATE,
    FROM,
    ONE_WAY,
    RATE,
    ROW,
    STOCHASTIC,
    TIME,
    Workspace,
    evaluate,
    fail,
)


@inline
def expect_moves(k: Workspace, lanes: int, fraction: float) -> None:
    """Set each transition to move its mean amount over a fraction of the step."""
    for block in range(blocks(lanes)):
        lane = block * WIDTH
        length = step_length(k, lane) * fraction
        for j in range(k.transition_count):
            store(k.rows, k.moved + j, lane, load(k.rows, k.transitions[j, RATE], lane) * length)


@kernel
def draw_poissons(k: Workspace, lanes: int) -> None:
    """Replace each stochastic transition's mean amount by a Poisson variate with that mean."""
    for j in range(k.transition_count):
        for block in range(blocks(lanes) if k.transitions[j, STOCHASTIC] else 0):
            lane = block * WIDTH
            mean, live = load(k.rows, k.moved + j, lane), first_lanes(lanes - lane)
            store(
                k.rows, k.moved + j, lane, poisson_quantile(uniforms(k.streams, lane), mean, live)
            )


@inline
def trial_rate(k: Workspace, j: int, row: int, lane: int, lanes: int) -> Block:
    """A rate read at a state that no run is really in, where a negative one means none."""
    rate = load(k.rows, row, lane)
    ceiling = MAX_COUNT / k.dt if k.transitions[j, STOCHASTIC] else math.inf
    unsound = ~(abs(rate) < ceiling)
    if flags(unsound & first_lanes(lanes - lane)):
        store(k.rows, k.transitions[j, RATE], lane, rate)
        fail(k, lane + lowest(flags(unsound)), BAD_RATE, j)
    if k.transitions[j, ONE_WAY]:
        unsound |= rate < 0.0
    return select(unsound, 0.0, rate)


@kernel
def read_ahead(k: Workspace, lanes: int, fraction: float, into: int) -> None:
    """Make the moves on trial, a fraction of a step on. Leave rate × step in the rows `into`."""
    rows = k.rows
    for block in range(blocks(lanes)):
        lane = block * WIDTH
        look_ahead(k, lane)
        _swap_states(k, lane)
        store(rows, FROM, lane, load(rows, TIME, lane))
        store(rows, TIME, lane, load(rows, TIME, lane) + fraction * step_length(k, lane))
    evaluate(k, k.now, lanes)
    for block in range(blocks(lanes)):
        lane = block * WIDTH
        for j in range(k.transition_count):
            rate = trial_rate(k, j, k.transitions[j, RATE], lane, lanes)
            store(rows, into + j, lane, rate * step_length(k, lane))
        _swap_states(k, lane)
        store(rows, TIME, lane, load(rows, FROM, lane))


@inline
def _swap_states(k: Workspace, lane: int) -> None:
    for state in range(k.state_count):
        held = load(k.rows, k.states[state, ROW], lane)
        store(k.rows, k.states[state, ROW], lane, load(k.rows, k.ahead + state, lane))
        store(k.rows, k.ahead + state, lane, held)
