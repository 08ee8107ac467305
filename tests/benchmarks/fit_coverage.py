"""How often the 95% intervals of `fit` hold the true values, on synthetic outbreaks.

The outbreaks come from the exact method and NumPy's noise, neither of which `fit` uses.
Usage: python tests/benchmarks/fit_coverage.py [OUTBREAKS]
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import stockflow as sf

RANGES = {"beta": (0.05, 5), "gamma": (0.02, 3), "I": (0.01, 50)}
SCHOOL = {"N": 763, "I": 1, "beta": 1.7, "gamma": 0.45, "days": 14}
TOWN = {"N": 5000, "I": 5, "beta": 0.8, "gamma": 0.4, "days": 40}
VILLAGE = {"N": 1000, "I": 1, "beta": 0.45, "gamma": 0.25, "days": 80}


@dataclass
class Case:
    truth: dict
    observe: str
    loss: str
    noise: Callable = lambda rng, counts: counts
    fitted: tuple = ("beta", "gamma")
    continuous: bool = False


def thinned(rng, counts):
    return rng.binomial(np.rint(counts).astype(int), 0.3)


def overdispersed(rng, counts):
    return rng.poisson(counts * rng.gamma(8, 1 / 8, len(counts)))


def normal(rng, counts):
    return counts + rng.normal(0, 15, len(counts))


CASES = {
    "school, I": Case(SCHOOL, "I", "squares"),
    "school, I, by Poisson": Case(SCHOOL, "I", "poisson"),
    "village, I": Case(VILLAGE, "I", "squares"),
    "town, new cases, 30% reported": Case(TOWN, "0.3 * infection", "poisson", thinned),
    "town, I, negative binomial noise": Case(TOWN, "I", "negative-binomial", overdispersed),
    "school, continuous, normal noise": Case(SCHOOL, "I", "squares", normal, continuous=True),
    "school, I, initial I fitted too": Case(SCHOOL, "I", "poisson", fitted=("beta", "gamma", "I")),
}


def sir(case):
    model, truth = sf.Model(), case.truth
    for key in "N", "beta", "gamma":
        model.add_param(key, truth[key])
    for key, initial in {"S": truth["N"] - truth["I"], "I": truth["I"], "R": 0}.items():
        model.add_stock(key, initial, continuous=case.continuous)
    model.add_flow("infection", "S", "I", "beta * S * I / N")
    model.add_flow("recovery", "I", "R", "gamma * I")
    return model


def fits(case, seed):
    """An endless supply of fits, each to a new outbreak that infects a tenth or more."""
    model, days, rng = sir(case), case.truth["days"], np.random.default_rng(seed)
    ranges = {key: RANGES[key] for key in case.fitted}
    while True:
        seeds = rng.integers(2**62, size=2).tolist()
        run = sf.simulate(model, until=days, method="exact", save_every=1, seed=seeds[0])
        if run.totals["infection"][0] >= case.truth["N"] / 10:
            counts = run["I"][0, 1:] if case.observe == "I" else run["infection"][0, :-1]
            data = pd.DataFrame({"day": range(1, days + 1), "y": case.noise(rng, counts.values)})
            options = {"loss": case.loss, "refits": 199, "starts": 4, "workers": 1}
            yield sf.fit(model, data, ranges, {"y": case.observe}, seed=seeds[1], **options)


def coverage(case, intervals):
    """Each value's share of intervals that hold it, and the standard error of that share."""
    for key in case.fitted:
        share = np.mean(
            [low <= case.truth[key] <= high for low, high in (i[key] for i in intervals)]
        )
        yield f"{key} {share:.1%} ± {np.sqrt(share * (1 - share) / len(intervals)):.1%}"


def main(outbreaks=200):
    warnings.simplefilter("ignore", sf.StockflowWarning)  # fits on a bound count like any other
    for seed, (label, case) in enumerate(CASES.items(), 10):
        supply = fits(case, seed)
        intervals = [next(supply).intervals for _ in range(outbreaks)]
        print(f"{label:36}", *coverage(case, intervals), sep="   ", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
