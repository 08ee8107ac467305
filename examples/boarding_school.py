"""Fit an SIR model to a real outbreak, by least squares and by Poisson likelihood.

The data are the boys in bed on each of 14 days of influenza at an English boarding school of 763
(British Medical Journal, 4 March 1978).
"""

from pathlib import Path

import matplotlib.pyplot as plt

import stockflow as sf

HERE = Path(__file__).parent


def main(refits=400):
    model = sf.load(HERE / "boarding_school.toml")
    figure, panels = plt.subplots(1, 2, figsize=(9.4, 4), sharey=True, layout="constrained")
    fits = {}
    for loss, ax in zip(("squares", "poisson"), panels, strict=True):
        fits[loss] = found = sf.fit(
            model,
            HERE / "boarding_school.csv",
            params={"beta": (0.1, 5), "gamma": (0.05, 2)},
            observe={"in bed": "I"},
            loss=loss,
            refits=refits,
            seed=1,
        )
        print(found, end="\n\n")
        found.plot(ax)
    figure.savefig("boarding_school.png", dpi=110)
    return fits


if __name__ == "__main__":
    main()
