"""Gamma variates by Marsaglia and Tsang's method. One lane and a block give the same bits."""

import math
from typing import Any

from stockflow.engine.native.kernel import inline
from stockflow.engine.native.lanes import Block, exp, flags, log, log1p, select, sqrt
from stockflow.engine.random.normal import normal_quantile
from stockflow.engine.random.streams import split


@inline
def try_gamma(word: Any, shape: Block, scale: Block) -> Block:
    """One trial, on the stream whose state is `word`.

    Gives -1 where it is rejected, as one in twenty may be, and nan where there is no such law.
    """
    d = select(shape < 1.0, shape + 1.0, shape) - 1 / 3
    u, word = split(word)
    z = normal_quantile(u)
    x = z / sqrt(9.0 * d)
    excess = x * (3.0 + x * (3.0 + x))  # (1 + x)³ - 1
    u, word = split(word)
    # The log of the chance of keeping it lies between -k(1 + x/5)/(1 + x) and -k/(1 + 4x/5).
    k = 0.75 * d * (x * x * (x * x))
    kept = (1.0 - u) * (1.0 + x) > k * abs(1.0 + 0.2 * x)
    unsure = ~kept & (u * k < (1.0 - u) * (1.0 + 0.8 * x)) & (excess > -1.0)
    if flags(unsure):
        kept |= unsure & (log(u) < z * z * 0.5 + d * (log1p(excess) - excess))
    value = select(kept, scale * d * (1.0 + excess), -1.0)
    if flags(shape < 1.0):  # a variate of shape + 1, times u^(1 / shape), has the shape itself
        power = log(split(word)[0]) / shape
        shrunk = select(power > -700.0, value * exp(power), 0.0)
        value = select((shape < 1.0) & (value > 0.0), shrunk, value)
    return select((shape > 0.0) & (scale >= 0.0) & (shape + scale < math.inf), value, math.nan)
