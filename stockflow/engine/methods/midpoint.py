"""The Poisson rule with intensities read half a deterministic step ahead.

The mean is of order Δt² in large populations. For a few individuals the bias is still of order Δt.
Flows that would empty a stock within the step keep their present intensities: half a step ahead
they would find it empty, and nobody would ever leave.
"""

from stockflow.engine.kernel import inline
from stockflow.engine.lanes import WIDTH, load, select, spread, store
from stockflow.engine.method import Method
from stockflow.engine.moves import draw_poissons, expect_moves, read_ahead
from stockflow.engine.planning import Planner
from stockflow.engine.step_plans import plan_steps
from stockflow.engine.stepper import blocks
from stockflow.engine.workspace import AMOUNT, BOUNDED, PARTNER, ROW, Workspace


class Midpoint(Workspace):
    kept: int  # the first of a row for each transition


def draw(k: Midpoint, lanes: int) -> int:
    expect_moves(k, lanes, 0.5)
    for block in range(blocks(lanes)):
        _keep_emptying_flows(k, block * WIDTH)
    read_ahead(k, lanes, 0.5, k.moved)
    for j in range(k.transition_count):
        for block in range(blocks(lanes)):
            lane = block * WIDTH
            kept, ahead = load(k.rows, k.kept + j, lane), load(k.rows, k.moved + j, lane)
            store(k.rows, k.moved + j, lane, select(kept != 0.0, kept, ahead))
    draw_poissons(k, lanes)
    return 0


@inline
def _keep_emptying_flows(k: Midpoint, lane: int) -> None:
    rows = k.rows
    for j in range(k.transition_count):
        store(rows, k.kept + j, lane, spread(0.0))
    for state in range(k.state_count):
        first = k.first_use[state]
        last = k.first_use[state + 1] if k.states[state, BOUNDED] else first
        left = load(rows, k.states[state, ROW], lane)
        for use in range(first, last):
            half = load(rows, k.moved + k.uses[use, PARTNER], lane)
            left += 2.0 * half * load(rows, k.uses[use, AMOUNT], lane)
        for use in range(first, last):
            j = k.uses[use, PARTNER]
            whole = 2.0 * load(rows, k.moved + j, lane)
            empties = (left < 0.0) & (whole * load(rows, k.uses[use, AMOUNT], lane) < 0.0)
            store(rows, k.kept + j, lane, select(empties, whole, load(rows, k.kept + j, lane)))


def prepare(planner: Planner) -> None:
    planner.fields["kept"] = planner.program.reserve(len(planner.network.transitions))
    planner.plan.layout = Midpoint
    plan_steps(planner, draw)


METHOD = Method("midpoint", "Poisson draws with intensities read half a step ahead", prepare)
