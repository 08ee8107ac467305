"""Each method's error against its run time, on measles after two years. Writes accuracy.png."""

import time
import warnings

import matplotlib.pyplot as plt
from scipy import stats

import stockflow as sf
from stockflow.display.style import colour, finish

METHODS = ("poisson", "midpoint", "truncated", "hybrid", "integer-gauss", "langevin")
DAYS = (8, 4, 2, 1, 0.5, 0.25)


def timed(runs, **settings):
    m = sf.example("measles")
    settings |= {"record": "final", "workers": 1, "progress": False}
    sf.simulate(m, **settings)
    began = time.perf_counter()
    final = sf.simulate(m, runs=runs, **settings).final
    return time.perf_counter() - began, final["I"].round()


def panel(ax, title, runs, **town):
    exact_time, exact = timed(runs, method="exact", seed=1, **town)
    for i, method in enumerate(METHODS):
        points = [timed(runs, method=method, dt=days / 365, seed=2, **town) for days in DAYS]
        errors = [stats.ks_2samp(exact, ends, method="asymp").statistic for _, ends in points]
        ax.loglog([seconds for seconds, _ in points], errors, "o-", color=colour(i), label=method)
        print(
            title,
            method,
            *(f"{e:.4f} ({s:.2f} s)" for e, (s, _) in zip(errors, points, strict=True)),
        )
    ax.axvline(exact_time, color="black", ls="--", label="time of exact")
    ax.axhspan(1e-3, 1.36 * (2 / runs) ** 0.5, color="0.9", label="within chance")
    ax.set_ylim(1e-3, 1)
    finish(ax, f"time for {runs:,} runs on one core (s)", "distance from exact", title)


def main(runs=100_000):
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    with warnings.catch_warnings(action="ignore", category=sf.StockflowWarning):
        panel(axes[0], "N = 10⁵", runs)
        panel(axes[1], "N = 10⁶", runs, params={"N": 1e6}, initial={"S": 71500, "I": 800})
    axes[0].get_legend().remove()
    axes[1].legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig("accuracy.png", dpi=100)


if __name__ == "__main__":
    main()
