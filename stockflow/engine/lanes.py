"""Arithmetic on a block of eight runs at once.

A Block holds one number from each of eight neighbouring lanes, and takes the usual operators.
Comparing gives a Mask. No lane affects another and no operations are fused, so a run gives the
same bits whichever lane it is in. For kernels, the unmarked functions are defined in intrinsics.py.
Their bodies here serve the stand-ins of emitting.py.
"""

import math
from typing import Any

import numpy as np

from stockflow.engine.kernel import inline

WIDTH = 8

Block = Any
Mask = Any


def load(grid: Any, row: int, lane: int) -> Block:
    """The block of `row` that starts at `lane`."""


def store(grid: Any, row: int, lane: int, block: Block) -> None:
    """The reverse of `load`."""


def spread(value: float) -> Block:
    """The value in every lane."""


def first_lanes(count: int) -> Mask:
    """True in the first `count` lanes."""


def select(mask: Mask, then: Block, otherwise: Block) -> Block:
    """Lane by lane."""
    return mask.select(then, otherwise)


def flags(mask: Mask) -> Any:
    """The mask as an integer, with bit i for lane i."""


def tally(mask: Mask) -> Any:
    """How many lanes are true."""


def floor(block: Block) -> Block:
    """Lane by lane."""


def sqrt(block: Block) -> Block:
    """Lane by lane."""


def recast(value: Any) -> Any:
    """The same 64 bits, read as unsigned integers if they were floats, and the reverse."""
    return value.recast()


_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_LOG2_E = 1 / math.log(2)
_ROUNDER = 2.0**52  # adding this leaves a small whole number in the low bits
_ROUNDER_BITS = np.float64(_ROUNDER).view(np.uint64)
_ONE_BITS = np.float64(1).view(np.uint64)
_TO_ROOT_HALF = _ONE_BITS - np.float64(math.sqrt(0.5)).view(np.uint64)


@inline
def exp(x: Block) -> Block:
    """For |x| below 700, within a few units in the last place."""
    n = floor(x * _LOG2_E + 0.5)
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = 1 / 2 + r * (1 / 6) + r2 * (1 / 24 + r * (1 / 120))
    middle = 1 / 720 + r * (1 / 5040) + r2 * (1 / 40320 + r * (1 / 362880))
    high = 1 / 3628800 + r * (1 / 39916800) + r2 * (1 / 479001600)
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    return series * recast(recast(n + (_ROUNDER + 1023)) << 52)


@inline
def log(x: Block) -> Block:
    """For positive normal x, within a few units in the last place."""
    exponent = (recast(x) + _TO_ROOT_HALF) >> 52
    m = recast(recast(x) - (exponent << 52) + _ONE_BITS)  # between √½ and √2
    n = recast(exponent | _ROUNDER_BITS) - (_ROUNDER + 1023)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = 2 / 3 + z * (2 / 5) + z2 * (2 / 7 + z * (2 / 9))
    high = 2 / 11 + z * (2 / 13) + z2 * (2 / 15 + z * (2 / 17)) + z4 * (2 / 19)
    return n * _LN2_HIGH + (2.0 * s + (s * z * (low + z4 * high) + n * _LN2_LOW))
