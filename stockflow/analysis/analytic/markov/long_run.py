"""Where a chain with constant rates ends up, and how long it takes. Rates have no diagonal."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from stockflow.analysis.analytic.markov.elimination import LEAK, Occupancy
from stockflow.errors import StockflowError

MAX_ITERATIONS, MAX_ITERATED_STATES = 3000, 3e7
_TOO_SLOW = (
    "The model takes over 1e260 time units to settle, which floating-point numbers cannot follow. "
    "Use fewer individuals, or ask for quasi_stationary()."
)


def traps(rates: sparse.csr_array) -> np.ndarray:
    """For each state, the number of the class that it can never leave, or −1 if it passes."""
    _, labels = csgraph.connected_components(rates, connection="strong")
    edges = rates.tocoo()
    left = labels[edges.row][labels[edges.row] != labels[edges.col]]
    closed = ~np.isin(labels, left)
    found = np.full(len(labels), -1)
    found[closed] = np.unique(labels[closed], return_inverse=True)[1]
    return found


def halted(rates: sparse.csr_array, where: np.ndarray) -> sparse.csr_array:
    """The same chain with no move out of the marked states."""
    rates = (sparse.diags_array(1.0 - where) @ rates).tocsr()
    rates.eliminate_zeros()
    return rates


def reachable(rates: sparse.csr_array, start: np.ndarray) -> np.ndarray:
    steps = csgraph.dijkstra(rates, indices=np.flatnonzero(start), unweighted=True, min_only=True)
    return np.isfinite(steps)


def _within(rates: sparse.csr_array, inside: np.ndarray) -> Occupancy:
    rows = rates[inside]
    return Occupancy(rows[:, inside], rows @ (1.0 - inside))


def time_spent(rates: sparse.csr_array, start: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The mean time in each state until the chain first leaves those inside, as it must."""
    times = np.zeros(len(start))
    if start[inside].any():
        occupancy = _within(rates, inside)
        times[inside] = occupancy(start[inside])
        # The share of that time which the solver's own leak has cut short.
        if LEAK * occupancy(times[inside] / times.sum()).sum() > 1e-12:
            raise StockflowError(_TOO_SLOW)
    return times


def trap_chances(rates: sparse.csr_array, start: np.ndarray, trap: np.ndarray) -> np.ndarray:
    """The chance of ending in each trap."""
    if trap.max() == 0:
        return np.array([start.sum()])
    arrivals = start + time_spent(rates, start, trap < 0) @ rates
    return np.bincount(trap[trap >= 0], arrivals[trap >= 0])


def limit_law(rates: sparse.csr_array, start: np.ndarray) -> np.ndarray:
    """Each trap's stationary law, weighted by the chance of ending in that trap."""
    trap = traps(rates)
    law = np.where(trap >= 0, trap_chances(rates, start, trap)[trap], 0.0)
    moving = (trap >= 0) & (np.diff(rates.indptr) > 0)
    if moving.any():
        occupancy, classes = _within(rates, moving), trap[moving]
        # Two starts must give one law. If not, the chain mixes more slowly than the solver leaks.
        starts = np.ones(len(classes)), np.random.default_rng(0).random(len(classes)) ** 4
        times = [occupancy(weights / weights.sum()) for weights in starts]
        one, other = (spent / np.bincount(classes, spent)[classes] for spent in times)
        if np.abs(one - other) @ law[moving] > 1e-10:
            raise StockflowError(_TOO_SLOW)
        law[moving] *= one
    return law


def surviving_law(rates: sparse.csr_array, start: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """The limit of the law given that the chain has stayed alive, by inverse iteration."""
    occupancy, law = _within(rates, alive), start[alive] / start[alive].sum()
    for _ in range(int(np.clip(MAX_ITERATED_STATES / len(law), 50, MAX_ITERATIONS))):
        before, law = law, occupancy(law)
        law /= law.sum()
        # A state that is rare but still gaining may yet take over.
        if np.abs(law - before).sum() < 1e-12 and (law <= before * (1 + 1e-7) + 1e-250).all():
            found = np.zeros(len(start))
            found[alive] = law
            return found
    raise StockflowError(
        "The law among surviving runs does not settle, or does so too slowly to be of use: the "
        "model has no endemic state to linger in. Use distribution(stock, at=…)."
    )
