"""How far each method's number of infectives after two years is from the exact method's.

After Aparicio, Natiello and Solari, The quasi-deterministic limit of population dynamics (2010).
Prints a Markdown table for each population, and writes measles_two_years.png.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import stockflow as sf

STARTS = {10**5: {"S": 8000, "I": 70}, 10**6: {"S": 71500, "I": 800}}
METHODS = ("truncated", "hybrid", "langevin", "poisson", "midpoint", "integer-gauss")
# The paper's "Poisson" method has self-consistent means, so it is our `truncated`.
PUBLISHED = {
    10**5: {"truncated": 0.0049, "hybrid": 0.0038, "langevin": 0.0381},
    10**6: {"truncated": 0.0046, "hybrid": 0.0027, "langevin": 0.0041},
}


def infectives(size, method, days, **settings):
    """I after two years, in each run."""
    with warnings.catch_warnings():
        # The Gaussian methods warn that they are out of their range, which is the point here.
        warnings.simplefilter("ignore", sf.StockflowWarning)
        result = sf.simulate(
            sf.example("measles"),
            params={"N": size},
            initial=STARTS[size],
            method=method,
            dt=days / 365,
            options={"rounded": True} if method == "langevin" else {},
            record="final",
            **settings,
        )
    return result.final["I"].to_numpy()


def distance(sample, exact):
    return stats.ks_2samp(sample, exact, method="asymp").statistic


def print_table(size, exact, samples, steps):
    chance = stats.kstwobign.ppf(0.95) * np.sqrt(2 / len(exact))
    print(f"N = {size:,}, {len(exact):,} runs. Chance's 95% bound on a distance: {chance:.4f}.\n")
    longer = "".join(f" at Δt = {days} days |" for days in steps[1:])
    print(f"| method | mean I | sd | P(I = 0) | published | measured | difference |{longer}")
    print("| --- |" + " ---: |" * (5 + len(steps)))
    for method in ("exact", *dict.fromkeys(method for method, _ in samples)):
        values = samples.get((method, steps[0]), exact)
        cells = [f"{values.mean():.1f}", f"{values.std(ddof=1):.1f}", f"{np.mean(values == 0):.3f}"]
        published = PUBLISHED[size].get(method)
        cells.append(str(published or "–"))
        cells += [
            "–" if method == "exact" else f"{distance(samples[method, days], exact):.4f}"
            for days in steps
        ]
        cells.insert(5, "–" if published is None else f"{float(cells[4]) - published:+.4f}")
        print(f"| `{method}` | {' | '.join(cells)} |")
    print(flush=True)


def draw_gaps(ax, size, exact, samples):
    counts = np.arange(np.quantile(exact, 0.999))

    def cdf(values):
        return np.searchsorted(np.sort(values), counts, side="right") / len(values)

    for method, values in samples.items():
        if method != "integer-gauss":  # it would dwarf the rest
            ax.step(counts, cdf(values) - cdf(exact), where="post", label=method, lw=1)
    ax.axhline(0, color="black", lw=0.6)
    ax.set(title=f"N = {size:,}", xlabel="I after two years (persons)", ylabel="CDF less exact CDF")
    ax.legend(frameon=False)


def main(sizes=tuple(STARTS), methods=METHODS, steps=(1, 4), runs=100_000, seed=1, workers=1):
    """Returns the distances by population, method and step in days."""
    figure, panels = plt.subplots(
        1, len(sizes), figsize=(4.7 * len(sizes), 3.6), layout="constrained", squeeze=False
    )
    distances = {}
    for size, ax in zip(sizes, panels[0], strict=True):
        settings = {"runs": runs, "workers": workers}
        exact = infectives(size, "exact", 1, seed=seed, **settings)
        cases = [(method, days) for days in steps for method in methods]
        samples = {  # each with a seed of its own, so that the samples are independent
            case: infectives(size, *case, seed=seed + i, **settings)
            for i, case in enumerate(cases, 1)
        }
        print_table(size, exact, samples, steps)
        draw_gaps(ax, size, exact, {method: samples[method, steps[0]] for method in methods})
        distances |= {(size, *case): distance(values, exact) for case, values in samples.items()}
    figure.savefig("measles_two_years.png", dpi=100)
    return distances


if __name__ == "__main__":
    main()
