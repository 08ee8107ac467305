"""The embedded model by the classical Runge–Kutta method: order Δt⁴ where the rates are smooth."""

from dataclasses import replace

from stockflow.engine.kernel import kernel
from stockflow.engine.lanes import WIDTH, load, store
from stockflow.engine.method import Method
from stockflow.engine.moves import expect_moves, read_ahead
from stockflow.engine.planning import Planner
from stockflow.engine.step_plans import plan_steps
from stockflow.engine.stepper import blocks
from stockflow.engine.workspace import Workspace
from stockflow.expr.tree import ONE, names_in
from stockflow.system.network import Network, Transition


class RungeKutta(Workspace):
    weighted: int  # the first of a row for each transition


def draw(k: RungeKutta, lanes: int) -> int:
    expect_moves(k, lanes, 1.0)
    _gather(k, lanes, 0, 1 / 6, 0.5)
    read_ahead(k, lanes, 0.5, k.moved)
    _gather(k, lanes, 1, 1 / 3, 0.5)
    read_ahead(k, lanes, 0.5, k.moved)
    _gather(k, lanes, 2, 1 / 3, 1.0)
    read_ahead(k, lanes, 1.0, k.moved)
    _gather(k, lanes, 3, 1 / 6, 0.0)
    return 0


@kernel
def _gather(k: RungeKutta, lanes: int, stage: int, weight: float, onward: float) -> None:
    """Add a stage to the weighted sum, and set up the next trial or, last, the true move."""
    for j in range(k.transition_count):
        for block in range(blocks(lanes)):
            lane = block * WIDTH
            amount = load(k.rows, k.moved + j, lane)
            so_far = weight * amount
            if stage:
                so_far += load(k.rows, k.weighted + j, lane)
            store(k.rows, k.weighted + j, lane, so_far)
            store(k.rows, k.moved + j, lane, so_far if stage == 3 else onward * amount)


def adapt(network: Network) -> None:
    """The stages average rates, so an amount that varies has to become a rate of its own."""
    network.drop_noise()
    transitions = []
    for t in network.transitions:
        steady = {
            key: amount
            for key, amount in t.changes.items()
            if set(names_in(amount)) <= network.constants.keys()
        }
        transitions.append(replace(t, changes=steady))
        transitions += [
            Transition(t.flow, t.rate * amount, {key: ONE}, False, counted=False, hidden=True)
            for key, amount in t.changes.items()
            if key not in steady
        ]
    network.transitions = transitions


def prepare(planner: Planner) -> None:
    planner.fields["weighted"] = planner.program.reserve(len(planner.network.transitions))
    planner.plan.layout = RungeKutta
    plan_steps(planner, draw)


METHOD = Method(
    "rk4", "the embedded model, by Runge–Kutta steps", prepare, adapt, noise=False, whole=False
)
