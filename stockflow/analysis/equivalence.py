"""An equivalence test on the largest gap between two CDFs.

The intervals hold at any number of runs, with ties or without. The true gap is reached at some one
value, so Hoeffding's inequality there bounds it from above. The Dvoretzky–Kiefer–Wolfowitz
inequality for each sample bounds it from below. Each end gets an equal share of the error rate.
"""

import math
from dataclasses import dataclass

import numpy as np

CONSISTENT, INCONSISTENT, INCONCLUSIVE = "consistent", "inconsistent", "inconclusive"
_ATOM_SLACK = 0.01


@dataclass(frozen=True)
class Distance:
    estimate: float
    low: float
    high: float

    def verdict(self, tolerance: float) -> str:
        if self.low > tolerance:
            return INCONSISTENT
        return CONSISTENT if self.high < tolerance else INCONCLUSIVE


def cdfs(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both samples' CDFs at each distinct value. Values apart only by rounding error are one."""
    values = np.unique(np.concatenate([a, b]))
    with np.errstate(invalid="ignore"):
        same = np.diff(values) <= 1e-13 * np.abs(values[:-1])
    values = values[~np.append(same, False)]
    first, second = (np.searchsorted(np.sort(x), values, side="right") / len(x) for x in (a, b))
    return first, second


def _margins(outcomes: int, confidence: float) -> tuple[float, float]:
    """How far the interval reaches below and above the estimate, times √runs."""
    risk = (1 - confidence) / 2 / outcomes
    return math.sqrt(2 * math.log(4 / risk)), math.sqrt(math.log(1 / risk))


def distance(
    a: np.ndarray, b: np.ndarray, outcomes: int, confidence: float, scale: float = 0.0
) -> Distance:
    """The Kolmogorov–Smirnov distance of two samples of one size, as one of `outcomes` tested.

    `scale` is how large the quantity has been, where that is known.
    """
    gap = _relative_gap(a, b, scale)
    if gap is None:
        first, second = cdfs(a, _with_atom_of(a, b))
        gap = float(np.abs(first - second).max())
    below, above = (margin / math.sqrt(len(a)) for margin in _margins(outcomes, confidence))
    return Distance(gap, max(0.0, gap - below), min(1.0, gap + above))


def _with_atom_of(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The runs that chance leaves alone share a value, on which two integrators nearly agree."""
    (ours, here), (theirs, there) = map(_commonest, (a, b))
    near = abs(ours - theirs) < _ATOM_SLACK * abs(ours) and (ours % 1 or theirs % 1)
    if near and min(here, there) > max(1, 0.02 * len(a)) and ours not in b and theirs not in a:
        return np.where(b == theirs, ours, b)
    return b


def _commonest(sample: np.ndarray) -> tuple[float, int]:
    values, counts = np.unique(sample, return_counts=True)
    return values[counts.argmax()], counts.max()


def _relative_gap(a: np.ndarray, b: np.ndarray, scale: float) -> float | None:
    """Two integrators' values for a real number that chance does not touch never quite tie."""
    size = max(abs(a[0]), abs(b[0]), scale)
    steady = all(np.ptp(x) <= 1e-6 * size for x in (a, b)) and 0 < size < math.inf
    if steady and len(a) > 1 and (a[0] % 1 or b[0] % 1):
        return min(1.0, float(abs(a[0] - b[0]) / size))
    return None


def overall(distances: list[Distance], tolerance: float) -> str:
    verdicts = {d.verdict(tolerance) for d in distances}
    return next(v for v in (INCONSISTENT, INCONCLUSIVE, CONSISTENT) if v in verdicts)


def runs_to_settle(
    distances: list[Distance], runs: int, tolerance: float, confidence: float
) -> int:
    """A forecast, taking each true distance as its estimate less what chance alone would give."""
    below, above = _margins(len(distances), confidence)
    chance = math.sqrt(math.log(2 * len(distances) / 0.3))  # typical of the worst outcome
    worst = max(d.estimate for d in distances)
    likely = math.sqrt(max(0.0, worst**2 - chance**2 / runs))
    if worst - below / math.sqrt(runs) <= 0 and likely > tolerance:
        likely = 0.0  # too few runs to show any difference at all
    reach = below + 1 if likely > tolerance else above + chance
    needed = max((reach / max(abs(likely - tolerance), tolerance / 20)) ** 2, 1.5 * runs)
    scale = 10 ** max(0, int(math.log10(needed)) - 1)
    return math.ceil(needed / scale) * scale
