"""Measles in 200 towns joined by travel. It persists in the cities and fades out in the villages.

Run it with `python examples/measles_towns.py`. It writes measles_towns.png.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from matplotlib.colors import LogNorm

import stockflow as sf


def town():
    """One town, in years. Travellers bring the only new infection, and schools set the seasons."""
    m = sf.Model(name="Measles in towns", time_unit="year")
    for name, value in {"N": 100_000, "mu": 1 / 45, "beta": 360, "gamma": 180 / 7}.items():
        m.add_param(name, value)
    m.add_aux("season", "1 + 0.1 * cos(2 * pi * time)")
    m.add_stock("S", "round(N * gamma / beta)", unit="person")
    m.add_stock("I", "round(N * mu / gamma)", unit="person")
    m.add_flow("birth", None, "S", "mu * N")
    m.add_flow("infection", "S", "I", "beta * season * S * I / N")
    m.add_flow("death", "S", None, "mu * S")
    m.add_flow("removal", "I", None, "(gamma + mu) * I")
    return m


def country(towns):
    """Made-up towns whose sizes fall with their rank, each with roads to its four nearest."""
    places = np.random.default_rng(1).random((towns, 2))
    sizes = np.round(2_000_000 / np.arange(1, towns + 1) ** 1.1)
    roads = nx.DiGraph()
    for i in range(towns):
        roads.add_node(i, place=places[i], size=sizes[i])
    for i in range(towns):
        for j in np.argsort(np.hypot(*(places - places[i]).T))[1:5].tolist():
            # As many travel each way, so that every town keeps its size.
            travellers = min(sizes[i], sizes[j])
            roads.add_edge(i, j, weight=travellers / sizes[i])
            roads.add_edge(j, i, weight=travellers / sizes[j])
    return roads


def draw(roads, cases):
    sizes = np.array([size for _, size in roads.nodes(data="size")])
    absent = 100 * (cases == 0).mean("time").to_numpy()
    figure, (atlas, history, fading) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")

    places = nx.get_node_attributes(roads, "place")
    nx.draw_networkx_edges(roads.to_undirected(), places, ax=atlas, edge_color="0.8")
    dots = atlas.scatter(*np.transpose(list(places.values())), sizes**0.5 / 5, absent, zorder=2)
    figure.colorbar(dots, label="time without measles (%)")
    atlas.set_title("Towns and roads", loc="left")
    atlas.set_axis_off()

    ranks = np.arange(1, len(sizes) + 1)
    share = 100_000 * cases.to_numpy() / sizes[:, None]
    mesh = history.pcolormesh(cases["time"], ranks, share, norm=LogNorm(1, 3000), cmap="magma_r")
    figure.colorbar(mesh, label="infectious, per 100,000")
    history.set(xlabel="time (year)", ylabel="town, by rank in size")
    history.set_title("Outbreaks", loc="left")
    history.invert_yaxis()

    fading.scatter(sizes, absent, 12)
    fading.set(xscale="log", xlabel="town size (person)", ylabel="time without measles (%)")
    fading.set_title("Fade-out", loc="left")
    figure.savefig("measles_towns.png", dpi=90)
    plt.close(figure)
    return absent


def main(towns=200, years=20):
    roads = country(towns)
    model = sf.stratify(
        town(),
        roads,
        params={"N": nx.get_node_attributes(roads, "size")},
        migration={"S": 0.2, "I": 0.2},
    )
    result = sf.simulate(model, until=years, dt=1 / 730, save_every=1 / 73, seed=1)
    absent = draw(roads, result.strata("I").sel(run=0))
    print(f"Time without measles: {absent[0]:.0f}% in the largest town, ", end="")
    print(f"{absent[-1]:.0f}% in the smallest.")
    return absent


if __name__ == "__main__":
    main()
