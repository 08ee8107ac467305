"""The Poisson rule with intensities read half a deterministic step ahead.

The mean is of order Δt² in large populations. For a few individuals the bias is still of order Δt.
"""

from stockflow.engine.method import Method
from stockflow.engine.moves import draw_poissons, expect_moves, read_ahead
from stockflow.engine.step_plans import plan_steps
from stockflow.engine.workspace import Workspace


def draw(k: Workspace, lanes: int) -> int:
    expect_moves(k, lanes, 0.5)
    read_ahead(k, lanes, 0.5, k.moved)
    draw_poissons(k, lanes)
    return 0


METHOD = Method(
    "midpoint",
    "Poisson draws with intensities read half a step ahead",
    lambda planner: plan_steps(planner, draw),
)
