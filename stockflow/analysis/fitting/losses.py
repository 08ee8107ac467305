"""Measures of misfit. Each is a sum of squared residuals, so one solver serves them all."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, xlog1py

from stockflow.analysis.fitting.observations import Observations
from stockflow.errors import StockflowError, unknown

_LEAST_MEAN = 1e-6  # a count where the model has none is then very unlikely, but not impossible
_SIZES = (0.01, 1e6)


@dataclass(frozen=True)
class Squares:
    root: np.ndarray  # of each value's weight

    def residuals(self, values: np.ndarray, means: np.ndarray) -> np.ndarray:
        return self.root * (means - values)

    def slopes(self, values: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Of the residuals, against the means."""
        return np.broadcast_to(self.root, means.shape)

    def blurred(self, values: np.ndarray, scale: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The values with observation noise that adds about `scale` to a residual."""
        return values + scale / self.root * normals

    def tuned(self, seen: Observations, means: np.ndarray) -> Self:
        """The loss with its own parameters fitted, given the means."""
        return self


@dataclass(frozen=True)
class Poisson(Squares):
    """Residuals are signed roots of the deviance."""

    def variance(self, means: np.ndarray) -> np.ndarray:
        return means

    def _baseline(self, values: np.ndarray, means: np.ndarray) -> np.ndarray:
        return values - means

    def residuals(self, values: np.ndarray, means: np.ndarray) -> np.ndarray:
        means = _positive(means)
        half = xlog1py(values, np.maximum(values / means - 1, -1 + 1e-16))
        half = half - self._baseline(values, means)
        return self.root * np.sign(means - values) * np.sqrt(2 * np.maximum(half, 0))

    def slopes(self, values: np.ndarray, means: np.ndarray) -> np.ndarray:
        residuals, means = self.residuals(values, means) / self.root, _positive(means)
        variance, near = self.variance(means), abs(residuals) < 1e-4
        far = (means - values) / (variance * np.where(near, 1, residuals))
        return self.root * np.where(near, variance**-0.5, far)

    def blurred(self, values: np.ndarray, scale: np.ndarray, normals: np.ndarray) -> np.ndarray:
        means = _positive(values)  # log-normal noise keeps counts positive, and their means
        spread = np.log1p((scale / self.root / means) ** 2 * self.variance(means))
        return values * np.exp(np.sqrt(spread) * normals - spread / 2)


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    size: Any = 10.0  # k in variance = mean + mean² / k, for each value

    def variance(self, means: np.ndarray) -> np.ndarray:
        return means + means**2 / self.size

    def _baseline(self, values: np.ndarray, means: np.ndarray) -> np.ndarray:
        return xlog1py(values + self.size, (values - means) / (means + self.size))

    def tuned(self, seen: Observations, means: np.ndarray) -> Self:
        sizes = [_likeliest_size(seen.values[own], _positive(means[own])) for own in seen.parts]
        return replace(self, size=np.array(sizes)[seen.column])


def _positive(means: np.ndarray) -> np.ndarray:
    return np.maximum(means, 0) + _LEAST_MEAN


def _likeliest_size(values: np.ndarray, means: np.ndarray) -> float:
    def surprise(log_size: float) -> float:
        k = np.exp(log_size)
        kept = gammaln(values + k) - gammaln(k) - k * np.log1p(means / k)
        return -np.sum(kept - values * np.log(means + k))

    return float(np.exp(minimize_scalar(surprise, bounds=np.log(_SIZES), method="bounded").x))


LOSSES = {"squares": Squares, "poisson": Poisson, "negative-binomial": NegativeBinomial}


def choose_loss(word: str, seen: Observations, weights: dict[Any, float]) -> Squares:
    if word not in LOSSES:
        raise unknown("loss", word, LOSSES)
    for column in weights.keys() - seen.trees.keys():
        raise unknown("column in weights=:", column, map(str, seen.trees))
    loss = LOSSES[word](np.sqrt([weights.get(column, 1.0) for column in seen.trees])[seen.column])
    for column, values in seen.table.items():
        if isinstance(loss, Poisson) and values.min() < 0:
            raise StockflowError(
                f"loss='{word}' is for counts, but column '{column}' has {values.min():g} at time "
                f"{values.idxmin():g}. Use loss='squares', or if that marks a gap, "
                f"read={{'missing': {values.min():g}}}."
            )
    return loss
