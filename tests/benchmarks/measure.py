"""What the benchmarks share: timing, fresh processes and the table they print."""

import json
import operator
import subprocess
import sys
import time
from dataclasses import dataclass
from itertools import product

import numpy as np

SIGMAS = 4


@dataclass
class Row:
    work: str
    figure: float
    unit: str
    target: tuple[str, float] | None = None  # as in (">=", 5)
    detail: str = ""

    @property
    def met(self):
        compare = {">=": operator.ge, "<=": operator.le}
        return self.target is None or compare[self.target[0]](self.figure, self.target[1])

    def __str__(self):
        sign = {">=": "≥", "<=": "≤"}
        target = f"{sign[self.target[0]]} {self.target[1]:g}{self.unit}" if self.target else ""
        figure = f"{self.figure:,.0f}" if self.figure >= 100 else f"{self.figure:.3g}"
        missed = "" if self.met else " **missed**"
        return f"| {self.work} | {figure}{self.unit}{missed} | {target} | {self.detail} |"


def race(*jobs, rounds=7, burst=1):
    """Each job's times and its result. They take turns, so that drift treats them alike.

    In a turn, a job runs `burst` times. Very short ones need that to find the processor warm.
    """
    times, results = [[] for _ in jobs], [job() for job in jobs]  # the first call warms up
    for _, i, _ in product(range(rounds), range(len(jobs)), range(burst)):
        results[i] = None
        began = time.perf_counter()
        results[i] = jobs[i]()
        times[i].append(time.perf_counter() - began)
    return np.array(times), results


def ratio(work, base, other, target, unit="s", scale=1):
    """How many times longer `other` takes, by the medians and by the least times."""
    first, second = np.median(base), np.median(other)
    detail = f"{first * scale:.3g} and {second * scale:.3g} {unit}"
    return Row(
        work, second / first, "×", target, f"{detail}; {min(other) / min(base):.3g}× by least"
    )


def agree(ours, theirs):
    """Stop unless two independent samples have the same mean."""
    error = np.sqrt(sum(np.var(x, ddof=1) / len(x) for x in (ours, theirs)))
    if not abs(np.mean(ours) - np.mean(theirs)) < SIGMAS * error:
        sys.exit(f"The answers differ: {np.mean(ours)} against {np.mean(theirs)} ± {error}.")


_PRELUDE = """
import json, resource, sys, time
import stockflow as sf
def peak_mb():
    if sys.platform == "linux":  # there ru_maxrss starts from the parent's size
        return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
"""


def fresh(script, env=None):
    """The value that a script leaves in `answer`, in a new process."""
    code = f"{_PRELUDE}\n{script}\nprint(json.dumps(answer))"
    done = subprocess.run([sys.executable, "-c", code], env=env, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def show(rows):
    """Print the rows as they come. Returns whether every target was met."""
    print("| work | measured | target | detail |\n| --- | --- | --- | --- |")
    met = True
    for row in rows:
        print(row, flush=True)
        met &= row.met
    return met
