"""Gustafsson's Poisson rule: each flow moves Po[Δt·λ]. The bias is of order Δt."""

from stockflow.engine.method import Method
from stockflow.engine.moves import draw_poissons, expect_moves
from stockflow.engine.step_plans import plan_steps
from stockflow.engine.workspace import Workspace


def draw(k: Workspace, lanes: int) -> int:
    expect_moves(k, lanes, 1.0)
    draw_poissons(k, lanes)
    return 0


METHOD = Method(
    "poisson",
    "one Poisson draw for each flow in each step",
    lambda planner: plan_steps(planner, draw),
)
