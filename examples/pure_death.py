"""One step of pure death from 20 individuals, against the binomial law that it should follow.

After Solari and Natiello, Phys. Rev. E 67, 031918 (2003).
Prints a Markdown table, and writes the error curve to pure_death.png.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import integrate, optimize, stats

import stockflow as sf

V = 20
DEATHS = np.arange(V + 1)
TABLE_STEPS = (0.1, 0.5, 1.0)
CURVE_STEPS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


def measured_law(method, dt, **settings):
    """The share of runs with each number of deaths in one step."""
    model = sf.Model(name="Pure death")
    model.add_stock("alive", V)
    model.add_flow("death", "alive", None, intensity="alive")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.StockflowWarning)  # long steps meet the border
        result = sf.simulate(model, method=method, until=dt, dt=dt, record="final", **settings)
    return np.bincount(result.totals["death"].astype(int), minlength=V + 1) / result.runs


def capped_poisson(mean):
    """Po[mean], with its tail put on the border."""
    return np.append(stats.poisson.pmf(DEATHS[:-1], mean), stats.poisson.sf(V - 1, mean))


def papers_law(dt):
    """The law from the paper's equation for Λ, solved without stockflow."""

    def slope(_, mean):
        return V - mean * (1 - stats.poisson.pmf(V - 1, mean) / stats.poisson.cdf(V - 1, mean))

    return capped_poisson(integrate.solve_ivp(slope, (0, dt), [0.0], rtol=1e-9, atol=1e-9).y[0, -1])


def figures(law, dt):
    """Λ, the mean number of deaths, and the summed error against the binomial law."""
    mean = law @ DEATHS
    uncapped = optimize.brentq(lambda x: capped_poisson(x) @ DEATHS - mean, 0, 10 * V)
    return uncapped, mean, np.abs(law - stats.binom.pmf(DEATHS, V, -np.expm1(-dt))).sum()


def print_table(laws):
    print("| Δt | figure | from the paper's equation | measured | difference |")
    print("| ---: | --- | ---: | ---: | ---: |")
    names = ("Λ", "mean deaths", "Σ abs(p − exact p)")
    for dt in TABLE_STEPS:
        expected, found = figures(papers_law(dt), dt), figures(laws["truncated", dt], dt)
        for name, a, b in zip(names, expected, found, strict=True):
            print(f"| {dt:g} | {name} | {a:.4f} | {b:.4f} | {b - a:+.4f} |")


def draw(laws, methods, steps):
    figure, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
    fine = np.linspace(0.01, max(steps), 30)
    curve = [figures(papers_law(dt), dt)[2] for dt in fine]
    ax.plot(fine, curve, color="black", lw=0.8, label="the paper's equation")
    for method, marker in zip(methods, "os^", strict=True):
        ax.plot(steps, [figures(laws[method, dt], dt)[2] for dt in steps], marker, label=method)
    ax.set(xlabel="Δt (mean lifetimes)", ylabel="Σ |p − exact p|", xlim=0, ylim=0)
    ax.legend(frameon=False)
    figure.savefig("pure_death.png", dpi=100)


def main(steps=CURVE_STEPS, runs=1_000_000, seed=1, workers=1):
    """Returns the measured laws by method and step."""
    methods, steps = ("truncated", "midpoint", "poisson"), sorted({*steps, *TABLE_STEPS})
    cases = [(method, dt) for method in methods for dt in steps]
    laws = {
        case: measured_law(*case, runs=runs, seed=seed + i, workers=workers)
        for i, case in enumerate(cases)
    }
    print_table(laws)
    draw(laws, methods, steps)
    return laws


if __name__ == "__main__":
    main()
