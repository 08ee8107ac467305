"""The step shared by the methods that draw a + √a·z in place of Po[a]."""

from stockflow.engine.lanes import WIDTH, first_lanes, floor, load, select, sqrt, store, tally
from stockflow.engine.moves import expect_moves
from stockflow.engine.planning import Planner
from stockflow.engine.samplers import normal_quantile, poisson_quantile
from stockflow.engine.step_plans import plan_steps
from stockflow.engine.stepper import blocks
from stockflow.engine.streams import uniforms
from stockflow.engine.workspace import ACTIVE, LOW, STOCHASTIC, Workspace

# The fewest events in a step for which the normal law is a fair stand-in.
VALID_FROM = 5.0


class Gaussian(Workspace):
    threshold: float  # means up to this are drawn from the Poisson law
    rounds: int


def plan_gaussian(planner: Planner, threshold: float, rounds: bool) -> None:
    plan_steps(planner, draw_gaussian)
    planner.plan.layout = Gaussian
    planner.fields.update(threshold=threshold, rounds=rounds)


def draw_gaussian(k: Gaussian, lanes: int) -> int:
    expect_moves(k, lanes, 1.0)
    for j in range(k.transition_count):
        for block in range(blocks(lanes) if k.transitions[j, STOCHASTIC] else 0):
            lane = block * WIDTH
            mean, u = load(k.rows, k.moved + j, lane), uniforms(k.streams, lane)
            active = first_lanes(lanes - lane) & (mean > 0.0)
            normal = active & (mean > k.threshold)
            amount = mean + sqrt(mean) * normal_quantile(u)
            if k.rounds:
                amount = floor(amount + 0.5)
            amount = select(normal, amount, poisson_quantile(u, mean, active & ~normal))
            store(k.rows, k.moved + j, lane, amount)
            k.tallies[ACTIVE, j] += tally(active)
            k.tallies[LOW, j] += tally(normal & (mean < VALID_FROM))
    return 0
