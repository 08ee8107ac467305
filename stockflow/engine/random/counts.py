"""Poisson and binomial variates for a block of lanes, each the quantile of one uniform number.

A variate rises with its mean, so runs on common random numbers stay close to each other. Most are
settled by `estimate`. The rest are worked out here, in double precision.
"""

import math

from stockflow.engine.native.kernel import inline, kernel
from stockflow.engine.native.lanes import Block, Mask, exp, flags, floor, log, log1p, select, sqrt
from stockflow.engine.random.estimate import EXPANSION_FROM, estimate, expansion
from stockflow.engine.random.normal import normal_quantile

_NEGLIGIBLE = 1e-18  # rounding can leave a sum of probabilities just short of 1
_COUNTLESS = 2.0**120  # with so many trials, the binomial law is Poisson's to the last digit


@inline
def poisson_quantile(u: Block, mean: Block, wanted: Mask) -> Block:
    """The least n with P(N ≤ n) ≥ u, for means from 0 to 2^53. Unwanted lanes give 0."""
    mean = select(wanted, mean, 0.0)
    count = estimate(u, mean, 0.0)
    if flags(count < 0.0):
        return _settled(count, u, _COUNTLESS, mean / _COUNTLESS)
    return count


@inline
def binomial_quantile(u: Block, trials: Block, chance: Block, wanted: Mask) -> Block:
    """Likewise, for up to 2^53 trials."""
    trials, chance = select(wanted, trials, 0.0), select(wanted, chance, 0.0)
    mirrored = chance > 0.5  # then the failures are counted
    u, least = select(mirrored, 1.0 - u, u), select(mirrored, 1.0 - chance, chance)
    count = estimate(u, trials * least, least)
    if flags(count < 0.0):
        count = _settled(count, u, trials, least)
    return select(chance > 0.5, trials - count, count)


@kernel
def _settled(count: Block, u: Block, trials: Block, chance: Block) -> Block:
    """The counts, with those that are in doubt worked out."""
    mean, doubtful = trials * chance, count < 0.0
    large = doubtful & (mean >= EXPANSION_FROM)
    if flags(large):
        whole = floor(mean)  # kept apart so that huge means lose no digits in the sum
        rest, error = expansion(normal_quantile(u), sqrt(mean * (1.0 - chance)), chance)
        rest += mean - whole
        count = select(large, whole + floor(rest - error), count)
        doubtful = large & (floor(rest + error) > floor(rest - error))
        doubtful |= (count < 0.0) | (count > trials)
    if flags(doubtful):
        added = _added_up(u, select(doubtful, trials, 2.0), select(doubtful, chance, 0.5), doubtful)
        return select(doubtful, added, count)
    return count


@inline
def _added_up(u: Block, trials: Block, chance: Block, going: Mask) -> Block:
    """Start 10 standard deviations below the mean, by Stirling's series, or else at 0."""
    mean, odds = trials * chance, chance / (1.0 - chance)
    far = mean > 300.0
    n = select(far, floor(mean - 10.0 * sqrt(mean * (1.0 - chance))), 0.0)
    logarithm = trials * log1p(-chance)
    if flags(far):
        others, gap = trials - n, mean - n
        rest = _stirling(trials) - _stirling(others) - _stirling(n)
        rest += n * log1p(gap / n) + others * log1p(-gap / others)
        logarithm = select(far, rest, logarithm)
    count, term = n, exp(logarithm)
    while flags(going):
        count, u = select(going, n, count), u - term
        going &= (u > 0.0) & ((term > _NEGLIGIBLE) | (n < mean)) & (n < trials)
        term *= (trials - n) * odds / (n + 1.0)
        n += 1.0
    return count


def _stirling(n: Block) -> Block:
    """log(n!) - n·log(n) + n, for n above 100."""
    return (1 / 12 - 1 / 360 / (n * n)) / n + 0.5 * log(2 * math.pi * n)
