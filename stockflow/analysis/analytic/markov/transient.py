"""Carry a law forward in time. Matrices of rates have no diagonal."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from stockflow.analysis.analytic.markov.long_run import halted
from stockflow.errors import StockflowError

# Work is counted in rates read. A product with a matrix costs some more, however small it is.
MAX_WORK, _OVERHEAD = 3e10, 5000
_DENSE, _JUMPS = 1500, 600.0
_NEGLIGIBLE, _SPILL = 1e-22, 1e-14


def _too_long(states: int) -> StockflowError:
    return StockflowError(
        f"Following {states:,} states that far takes too long, because so many moves fit in the "
        "time. Ask about an earlier time or the long run, or use sf.linear_noise or sf.simulate."
    )


def advance(rates: sparse.csr_array, law: np.ndarray, duration: float) -> np.ndarray:
    """The law after a time at constant rates.

    It goes in spans. In each, only the states within a margin of where the probability lies take
    part, and the span is done again with a wider margin if any spills over the edge.
    """
    law, leaving = law.copy(), rates.sum(axis=1)
    margin, jumps, work = 64.0, _JUMPS, 0.0
    while duration > 0 and (held := np.flatnonzero((law > _NEGLIGIBLE) & (leaving > 0))).size:
        steps = csgraph.dijkstra(
            rates, indices=held, unweighted=True, min_only=True, limit=int(margin)
        )
        near = np.isfinite(steps)
        edge = ((steps == int(margin)) & (leaving > 0))[near]
        local = halted(rates[near][:, near], edge)
        pace, small = leaving[near][~edge].max(), len(edge) <= _DENSE
        span = duration if small and not edge.any() else min(duration, jumps / pace)
        after, cost = _uniformised(local, law[near], pace, span)
        work += cost + 5 * rates.nnz
        if work > MAX_WORK or (not small and pace * duration * local.nnz > 100 * MAX_WORK):
            raise _too_long(len(law))
        spill = (after - law[near])[edge].sum()
        margin = max(8, margin * (2 if spill > _SPILL else 0.85 if spill < _NEGLIGIBLE else 1.1))
        if spill <= _SPILL:
            law[near], duration = after, duration - span
            jumps = min(jumps * max(2, jumps / 2e4), 1e150) if small else _JUMPS
    return law


def _uniformised(
    rates: sparse.csr_array, law: np.ndarray, pace: float, span: float
) -> tuple[np.ndarray, float]:
    """The law after a Poisson number of tries to move, at the given pace, and the work done."""
    staying = np.maximum(1 - rates.sum(axis=1) / pace, 0)
    one_try = (rates / pace + sparse.diags_array(staying)).T.tocsr()
    tries, n = pace * span, len(law)
    squarings = max(0, math.ceil(math.log2(tries) + 1))
    singly, squared = tries * (one_try.nnz + _OVERHEAD), n * n * (60 + squarings * n / 25)
    if n > _DENSE or singly < squared:
        return _poisson_sum(one_try, law, tries), singly
    matrix = _poisson_sum(one_try, np.eye(n), tries / 2.0**squarings)
    for _ in range(squarings):
        matrix[matrix < 1e-150] = 0  # products this small are slow, and never matter
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=0)  # or rounding would double with each squaring
    return matrix @ law, squared


def _poisson_sum(one_try: sparse.csr_array, law: np.ndarray, mean: float) -> np.ndarray:
    counts = np.arange(int(mean + 9 * math.sqrt(mean) + 15))
    weights = np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))
    found = np.zeros_like(law)
    for weight in weights / weights.sum():
        if weight > 1e-30:
            found += weight * law
        law = one_try @ law
    return found


def integrate(
    change: Callable[[float, np.ndarray], np.ndarray], law: np.ndarray, cuts: np.ndarray, cost: int
) -> np.ndarray:
    """The law at the last cut, under rates that vary smoothly between the cuts."""
    from scipy.integrate import DOP853

    work = 0.0
    for start, end in pairwise(cuts):
        last = np.nextafter(end, -np.inf)  # a rate may jump at the cut itself
        solver = DOP853(
            lambda time, law, last=last: change(min(time, last), law),
            start,
            law,
            end,
            rtol=1e-9,
            atol=1e-14,
        )
        while solver.status == "running" and work < MAX_WORK:
            solver.step()
            work += 12 * (cost + 10 * len(law) + 30 * _OVERHEAD)
        if solver.status != "finished":
            raise _too_long(len(law))
        law = solver.y
    return np.maximum(law, 0)
