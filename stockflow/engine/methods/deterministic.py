"""The embedded model: the Poisson rule without Po[], which is Euler's method, of order Δt."""

from stockflow.engine.method import Method
from stockflow.engine.moves import expect_moves
from stockflow.engine.step_plans import plan_steps
from stockflow.engine.workspace import Workspace
from stockflow.system.network import Network


def draw(k: Workspace, lanes: int) -> int:
    expect_moves(k, lanes, 1.0)
    return 0


METHOD = Method(
    "deterministic",
    "the embedded model, by Euler steps",
    lambda planner: plan_steps(planner, draw),
    Network.drop_noise,
    noise=False,
    whole=False,
)
