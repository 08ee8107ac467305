"""Variates for one lane, and the model language's random functions."""

import math
from typing import Any

from stockflow.engine.kernel import kernel
from stockflow.engine.lanes import recast
from stockflow.engine.streams import KEY, seed, uniform
from stockflow.engine.workspace import Workspace
from stockflow.system.program import OPCODES

_UNIFORM, _NORMAL, _LOGNORMAL, _EXPONENTIAL, _GAMMA, _POISSON, _BINOMIAL = (
    OPCODES[f"random_{law}"]
    for law in ("uniform", "normal", "lognormal", "exponential", "gamma", "poisson", "binomial")
)


@kernel
def exponential(streams: Any, lane: int) -> float:
    return -math.log(uniform(streams, lane))


@kernel
def normal(streams: Any, lane: int) -> float:
    radius = math.sqrt(2.0 * exponential(streams, lane))
    return radius * math.cos(2.0 * math.pi * uniform(streams, lane))


@kernel
def gamma(streams: Any, lane: int, shape: float) -> float:
    """Marsaglia and Tsang's method."""
    if shape == 1.0:
        return exponential(streams, lane)
    boost = 1.0
    if shape < 1.0:
        boost = math.exp(-exponential(streams, lane) / shape)
        shape += 1.0
    d = shape - 1 / 3
    while True:
        z = normal(streams, lane)
        x = z / math.sqrt(9.0 * d)
        excess = x * (3.0 + x * (3.0 + x))  # (1 + x)³ - 1
        if x > -1.0 and -exponential(streams, lane) < z * z / 2 + d * (math.log1p(excess) - excess):
            return boost * d * (1.0 + excess)


@kernel
def binomial(streams: Any, lane: int, trials: float, chance: float) -> float:
    """Splits the trials at their median uniform, a beta variate, until few are left."""
    count = 0.0
    while trials > 24.0:
        rank = (trials + 1.0) // 2.0
        below = gamma(streams, lane, rank)
        median = below / (below + gamma(streams, lane, trials + 1.0 - rank))
        if median < chance:
            count, trials, chance = count + rank, trials - rank, (chance - median) / (1.0 - median)
        else:
            trials, chance = rank - 1.0, chance / median
    for _ in range(int(trials)):
        count += uniform(streams, lane) < chance
    return count


@kernel
def _poisson(streams: Any, lane: int, mean: float) -> float:
    """Counts the arrivals of a unit process before `mean`, skipping ahead by gamma variates."""
    count = 0.0
    while mean > 16.0:
        rank = (0.875 * mean) // 1.0
        arrival = gamma(streams, lane, rank)
        if arrival > mean:
            return count + binomial(streams, lane, rank - 1.0, mean / arrival)
        count, mean = count + rank, mean - arrival
    while True:
        mean -= exponential(streams, lane)
        if mean < 0.0:
            return count
        count += 1.0


def variate(k: Workspace, at: int, lane: int) -> int:
    """Entry: carry out a random instruction, on a stream made from the run and the ticket."""
    op, s, spare = k.code[at, 0], k.streams, k.lanes
    a, b = k.rows[k.code[at, 2], lane], k.rows[k.code[at, 3], lane]
    seed(s, spare, s[KEY, lane], s[KEY, lane], recast(k.rows[k.code[at, 4], lane]))
    value = math.nan
    if not abs(a) + abs(b) < math.inf:
        pass
    elif op == _UNIFORM and a <= b:
        value = a + (b - a) * uniform(s, spare)
    elif op == _NORMAL and b >= 0.0:
        value = a + b * normal(s, spare)
    elif op == _LOGNORMAL and a > 0.0 and b >= 0.0:
        variance = math.log1p(b * b / (a * a))
        value = a * math.exp(math.sqrt(variance) * normal(s, spare) - variance / 2)
    elif op == _EXPONENTIAL and a >= 0.0:
        value = a * exponential(s, spare)
    elif op == _GAMMA and a > 0.0 and b >= 0.0:
        value = b * gamma(s, spare, a)
    elif op == _POISSON and 0.0 <= a < 2.0**53:
        value = _poisson(s, spare, a)
    elif op == _BINOMIAL and 0.0 <= a < 2.0**53 and 0.0 <= b <= 1.0:
        # A fractional count, as the embedded model has, adds its fraction's mean.
        value = binomial(s, spare, a // 1.0, b) + (a % 1.0) * b
    k.rows[k.code[at, 1], lane] = value
    return 0
