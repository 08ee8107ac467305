"""How long a model of 200 towns takes to build, to start, and to search for loops."""

import time
import warnings

import networkx as nx
import numpy as np

import stockflow as sf


def timed(what, work):
    began = time.process_time()
    result = work()
    print(f"{what}: {time.process_time() - began:.2f} s of CPU")
    return result


def measure(what, groups, **coupling):
    town = sf.example("measles")
    model = timed(f"{what}, build", lambda: sf.stratify(town, groups, **coupling))
    timed(f"{what}, first step", lambda: sf.simulate(model, until=1 / 365, seed=1))
    with warnings.catch_warnings(action="ignore", category=sf.StockflowWarning):
        timed(f"{what}, loops", lambda: sf.feedback_loops(model))


def main(towns=200):
    sf.simulate(sf.example("measles"), seed=1).to_pandas()  # load the kernels and libraries
    roads = nx.connected_watts_strogatz_graph(towns, 6, 0.1, seed=1)
    measure("migration along roads", roads, migration={"S": 0.1, "I": 0.1})
    contacts = np.random.default_rng(1).dirichlet(np.ones(towns), towns)
    measure("a full contact matrix", roads, contacts=contacts, mixing={"contagion": ["I", "N"]})


if __name__ == "__main__":
    main()
