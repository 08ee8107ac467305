"""Poisson and normal variates for a block of lanes. A lane uses only its own stream."""

import math
from typing import Any

from stockflow.engine.kernel import inline
from stockflow.engine.lanes import Block, Mask, exp, flags, floor, log, select, spread, sqrt
from stockflow.engine.streams import uniforms

# Below this mean, inversion. From it on, Hörmann's transformed rejection (PTRS).
REJECTION_FROM = 25.0
_TAU = 2 * math.pi


@inline
def poissons(streams: Any, lane: int, mean: Block, wanted: Mask) -> Block:
    """True Poisson variates, for means from 0 to 2^53."""
    large = wanted & (mean >= REJECTION_FROM)
    small = wanted & ~large
    count = spread(0.0)
    if flags(small):
        count = _invert(select(small, mean, 0.0), uniforms(streams, lane, small))
    if flags(large):
        count = select(large, _reject(streams, lane, mean, large), count)
    return count


@inline
def _invert(mean: Block, u: Block) -> Block:
    count = spread(0.0)
    going = u > 1.0 - mean  # P(0) is at least 1 - mean, so rare flows seldom need the exp
    if not flags(going):
        return count
    term = exp(-mean)
    u -= term
    going &= u > 0.0
    n = 0.0
    while flags(going):
        n += 1.0
        count = select(going, n, count)
        term *= mean * (1.0 / n)
        u -= term
        going &= (u > 0.0) & (term > 1e-18)  # rounding can leave the sum just short of u
    return count


@inline
def _reject(streams: Any, lane: int, mean: Block, waiting: Mask) -> Block:
    b = 0.931 + 2.53 * sqrt(mean)
    a = -0.059 + 0.02483 * b
    squeeze = 0.9277 - 3.6224 / (b - 2.0)
    whole = floor(mean)  # kept apart so that huge means lose no digits in the sum
    count = spread(0.0)
    while flags(waiting):
        u = uniforms(streams, lane, waiting) - 0.5
        v = uniforms(streams, lane, waiting)
        edge = 0.5 - abs(u)
        inverse = 1.0 / edge
        n = whole + floor((2.0 * a * inverse + b) * u + (mean - whole + 0.43))
        count = select(waiting, n, count)
        waiting &= ~((edge >= 0.07) & (v <= squeeze))
        if flags(waiting):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a * inverse * inverse + b)
            possible = (n >= 0.0) & ((edge >= 0.013) | (v <= edge))
            waiting &= ~(possible & _under_mass(height, n, mean))
    return count


@inline
def _under_mass(height: Block, n: Block, mean: Block) -> Mask:
    """Whether height ≤ P(n), by Stirling's series in a form that does not cancel."""
    some = n > 0.0
    inverse = 1.0 / select(some, n, 1.0)
    x = (mean - n) * inverse
    w = 1.0 + x
    log_ratio = log(w) + (x - (w - 1.0)) / w
    square = inverse * inverse
    stirling = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260)))
    exponent = select(some, n * log_ratio - (mean - n) - stirling, -mean)
    return 0.5 * log(height * height * select(some, _TAU * n, 1.0)) <= exponent


@inline
def normals(streams: Any, lane: int, waiting: Mask) -> Block:
    """Standard normal variates, by Marsaglia's polar method."""
    x, square = spread(0.0), spread(0.5)
    while flags(waiting):
        a = 2.0 * uniforms(streams, lane, waiting) - 1.0
        b = 2.0 * uniforms(streams, lane, waiting) - 1.0
        x, square = select(waiting, a, x), select(waiting, a * a + b * b, square)
        waiting &= square >= 1.0
    return x * sqrt(-2.0 * log(square) / square)
