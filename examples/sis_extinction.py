"""How long an endemic infection lasts among K individuals, with no simulation.

After Geritz, Stochastic population models, lecture notes, section 9 (Helsinki, 2011).
Prints a Markdown table, and writes sis_quasi_stationary.png and sis_extinction.png.
"""

import matplotlib.pyplot as plt
import pandas as pd

import stockflow as sf

SIS = sf.example("sis")


def figures(size):
    chain = sf.markov_chain(SIS, params={"K": size})
    diffusion = sf.diffusion(SIS, "I", params={"K": size})
    law = chain.quasi_stationary("I")
    mean = law @ law.index
    return {
        "quasi-stationary mean": mean,
        "quasi-stationary variance": law @ (law.index - mean) ** 2,
        "exact time, from that law": chain.extinction_time("I", start="quasi-stationary"),
        "exact time, from K/2": chain.extinction_time("I"),
        "diffusion, from the Gaussian law": diffusion.extinction_time(start="quasi-stationary"),
        "diffusion, from K/2": diffusion.extinction_time(),
    }


def draw_laws():
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for ax, size in zip(panels, (10, 100), strict=True):
        sf.markov_chain(SIS, params={"K": size}).plot("I", ax, at="quasi-stationary")
        sf.linear_noise(SIS, params={"K": size}).plot("I", ax)
        ax.set_title(f"K = {size}", loc="left")
        ax.set(xlim=(-0.03 * size, 1.03 * size), ylim=(0, 1.25 * ax.get_ylim()[1]))
    figure.savefig("sis_quasi_stationary.png", dpi=100)


def draw_times(table):
    figure, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
    ax.semilogy(table["exact time, from that law"], "o", ms=4, label="exact")
    ax.semilogy(table["diffusion, from the Gaussian law"], label="diffusion")
    ax.set(xlabel="population size K", ylabel="mean time to extinction (infectious periods)")
    ax.legend(frameon=False, title="from the quasi-stationary law")
    figure.savefig("sis_extinction.png", dpi=100)


def main(sizes=range(10, 201, 10), shown=(10, 100, 200)):
    """Returns the figures, with a row for each size."""
    table = pd.DataFrame({size: figures(size) for size in sorted({*sizes, *shown})}).T
    print("| |", " | ".join(f"K = {size}" for size in shown), "|")
    print("| --- |" + " ---: |" * len(shown))
    for name, column in table.items():
        print(f"| {name} |", " | ".join(f"{column[size]:.7g}" for size in shown), "|")
    draw_laws()
    draw_times(table)
    return table


if __name__ == "__main__":
    main()
