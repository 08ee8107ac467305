"""Gustafsson and Sternad's own micro-model, with no help from stockflow, beside ours.

It steps through time, tries every pair of a susceptible and an infective, and draws how long each
case lasts when it begins.
"""

import numpy as np
import pandas as pd

import stockflow as sf


def epidemic(rng, susceptible, p, mean_stay=4, dt=0.1):
    """The number infected in one epidemic, and how long it lasted."""
    recoveries, infected, time = [rng.exponential(mean_stay)], 0, 0.0
    while recoveries:
        # A row for each susceptible and a column for each infective. p is a rate, hence p·dt.
        contacts = rng.random((susceptible - infected, len(recoveries))) < p * dt
        time += dt
        recoveries = [due for due in recoveries if due > time]
        for _ in range(contacts.any(axis=1).sum()):
            infected += 1
            recoveries.append(time + rng.exponential(mean_stay))
    return infected, time


def main(runs=2000, susceptible=1000, p=0.0003):
    rng, names = np.random.default_rng(1), ["number infected", "length of epidemic"]
    epidemics = [epidemic(rng, susceptible, p) for _ in range(runs)]
    samples = {"pair by pair": pd.DataFrame(epidemics, columns=names)}
    for method in ("micro", "poisson"):
        result = sf.simulate(
            sf.example("sir"),
            method=method,
            params={"p": p},
            initial={"S": susceptible},
            runs=10_000,
            seed=1,
            record="final",
        )
        samples[method] = result.outcomes[names]
    for label, sample in samples.items():
        means = (f"{name} {x.mean():.1f} ± {1.96 * x.sem():.1f}" for name, x in sample.items())
        print(f"{label:>12}:", ", ".join(means))
    return samples


if __name__ == "__main__":
    main()
