"""Gamma variates by Marsaglia and Tsang's method. One lane and a block give the same bits."""

import math
from typing import Any

from stockflow.engine.native.kernel import inline
from stockflow.engine.native.lanes import Block, exp, flags, log, log1p, select, sqrt
from stockflow.engine.random.normal import normal_quantile
from stockflow.engine.random.streams import split


@inline
def gamma(word: Any, shape: Block, scale: Block) -> Block:
    """From the stream whose state is `word`. Gives nan where there is no such law."""
    going = (shape > 0.0) & (scale >= 0.0) & (shape + scale < math.inf)
    small = going & (shape < 1.0)
    u, word = split(word)
    if flags(small):  # a variate of shape + 1, times u^(1 / shape), has the shape itself
        power = log(u) / shape
        scale = select(small, select(power > -700.0, scale * exp(power), 0.0), scale)
    d = select(small, shape + 1.0, shape) - 1 / 3
    width, value = 1.0 / sqrt(9.0 * d), shape * math.nan
    while flags(going):
        u, word = split(word)
        z = normal_quantile(u)
        x = z * width
        excess = x * (3.0 + x * (3.0 + x))  # (1 + x)³ - 1
        u, word = split(word)
        kept = going & (excess > -1.0) & (log(u) < z * z * 0.5 + d * (log1p(excess) - excess))
        value = select(kept, scale * d * (1.0 + excess), value)
        going &= ~kept
    return value
