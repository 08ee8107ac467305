"""Time and peak memory of the SIR model's exact final distribution, in a fresh process."""

import sys

from measure import Row, fresh

SCRIPT = """
began = time.perf_counter()
chain = sf.markov_chain(sf.example("sir"))
law = chain.final_distribution("S")
answer = [time.perf_counter() - began, peak_mb(), 1000 - law @ law.index, chain.states]
"""


def rows():
    seconds, megabytes, mean, states = fresh(SCRIPT)
    if abs(mean - 53.93566) > 1e-5:
        sys.exit(f"The mean number infected is {mean}, not 53.93566.")
    detail = f"{states:,} states, mean {mean:.5f}, imports included"
    yield Row("Exact final distribution of SIR", seconds, " s", ("<=", 10), detail)
    yield Row("Its peak memory", megabytes, " MB", ("<=", 1000))
