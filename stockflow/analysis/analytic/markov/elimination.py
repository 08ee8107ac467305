"""The mean time that a chain spends in each state before it leaves them all.

That is y in y(D − R) = b, where R holds the rates and D their sums with the exits. Ordinary
elimination finds each pivot by subtraction, and loses every digit when leaving is rare. Here each
pivot is the sum of the rates that remain (Grassmann, Taksar and Heyman), so nothing cancels.
Nested dissection keeps the dense blocks small.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve_triangular

from stockflow.errors import StockflowError

# Every state also leaks at this rate, so that times stay finite in a chain with no way out.
LEAK = 1e-280
MAX_BLOCK, MAX_CELLS = 6000, 2e8
_LEAF, _PIVOTS = 96, 32


@dataclass
class _Front:
    own: np.ndarray  # the states eliminated here
    border: np.ndarray  # the later states that they come to touch
    children: int


class Occupancy:
    """Call it with where the chain starts. `rates` has no diagonal."""

    def __init__(self, rates: sparse.csr_array, exits: np.ndarray) -> None:
        exits = exits + LEAK
        count, labels = csgraph.connected_components(rates, connection="strong")
        edges = rates.tocoo()
        # SciPy numbers the classes against the flow, so a chain with no cycle is triangular.
        self._order = None
        if count == len(exits) and (labels[edges.row] > labels[edges.col]).all():
            self._order = np.argsort(labels)
            whole = sparse.diags_array(exits + rates.sum(axis=1)) - rates
            self._triangle = whole.tocsr()[self._order][:, self._order].T.tocsr()
        else:
            self._blocks = _factor(_dissection(rates), edges, exits)

    def __call__(self, start: np.ndarray) -> np.ndarray:
        times = start.astype(float)
        if self._order is not None:
            times[self._order] = spsolve_triangular(self._triangle, times[self._order], lower=False)
            return times
        for front, stays, onward, _ in self._blocks:
            times[front.own] = times[front.own] @ stays
            times[front.border] += times[front.own] @ onward
        for front, _, _, back in reversed(self._blocks):
            times[front.own] += times[front.border] @ back
        return times


def _dissection(rates: sparse.csr_array) -> list[_Front]:
    """The fronts, each after the two halves that it separates."""
    graph = (rates + rates.T).tocsr()
    graph.data[:] = 1
    fronts: list[_Front] = []
    cells = 0

    def divide(states: np.ndarray, links: sparse.csr_array) -> None:
        nonlocal cells
        side = _sides(links) if len(states) > _LEAF else np.zeros(len(states))
        own, border = states[side == 0], np.setdiff1d(graph[states].indices, states)
        cells += len(own) * (len(own) + 2 * len(border))
        if len(own) + len(border) > MAX_BLOCK or cells > MAX_CELLS:
            raise StockflowError(
                f"The long run of these {len(graph.indptr) - 1:,} states needs too much memory, "
                "because they are so interlinked. Use lower limits, fewer individuals or stages, "
                "sf.linear_noise or sf.simulate."
            )
        halves = [half for half in (side < 0, side > 0) if half.any()]
        for half in halves:
            divide(states[half], links[half][:, half])
        fronts.append(_Front(own, border, len(halves)))

    divide(np.arange(graph.shape[0]), graph)
    return fronts


def _sides(links: sparse.csr_array) -> np.ndarray:
    """Negative and positive for two halves with no link between them, and 0 for the rest."""
    degree = np.diff(links.indptr)
    hubs = degree > 50 + 10 * np.median(degree)  # such as the state after a catastrophe
    if hubs.any():
        return np.where(hubs, 0, 1)
    count, labels = csgraph.connected_components(links, connection="strong")
    if count > 1:
        return np.where(labels < count // 2, -1, 1)
    far = csgraph.breadth_first_order(links, 0, return_predecessors=False)[-1]
    distance = csgraph.dijkstra(links, indices=far)
    return distance - np.floor(np.median(distance))


def _factor(
    fronts: list[_Front], edges: sparse.coo_array, exits: np.ndarray
) -> list[tuple[_Front, np.ndarray, np.ndarray, np.ndarray]]:
    home, place = np.empty((2, len(exits)), int)
    for i, front in enumerate(fronts):
        home[front.own] = i
    first = np.minimum(home[edges.row], home[edges.col])
    by_front = np.split(np.argsort(first), np.bincount(first, minlength=len(fronts)).cumsum())
    blocks, waiting = [], []  # type: ignore[var-annotated]
    for front, mine in zip(fronts, by_front, strict=False):
        n, size = len(front.own), len(front.own) + len(front.border)
        place[front.own], place[front.border] = np.arange(n), np.arange(n, size)
        rates = np.zeros((size, size))
        rates[place[edges.row[mine]], place[edges.col[mine]]] = edges.data[mine]
        for _ in range(front.children):
            states, detours = waiting.pop()
            rates[np.ix_(place[states], place[states])] += detours
        onward = rates[:n, n:].copy()
        stays = _stays(rates[:n, :n], exits[front.own] + onward.sum(axis=1))
        back = rates[n:, :n] @ stays
        exits[front.border] += back @ exits[front.own]
        waiting.append((front.border, rates[n:, n:] + back @ onward))
        blocks.append((front, stays, onward, back))
    return blocks


def _stays(rates: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """The inverse of D − R for a dense block. The diagonal of R, a move to nowhere, is unread."""
    n = len(exits)
    if n <= _PIVOTS:
        table = np.hstack([rates, exits[:, None], np.eye(n)])
        for k in range(n):
            row = table[k, k + 1 :] / table[k, k + 1 : n + 1].sum()
            table[:, k + 1 :] += table[:, k, None] * row
            table[k, k + 1 :] = row
        return table[:, n + 1 :].copy()
    a, b = slice(n // 2), slice(n // 2, n)
    first = _stays(rates[a, a], exits[a] + rates[a, b].sum(axis=1))
    back, onward = rates[b, a] @ first, first @ rates[a, b]
    second = _stays(rates[b, b] + back @ rates[a, b], exits[b] + back @ exits[a])
    lower = second @ back
    return np.block([[first + onward @ lower, onward @ second], [lower, second]])
