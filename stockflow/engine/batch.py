"""Carry out a batch of runs in the calling thread, or in a worker process."""

import ctypes
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stockflow.engine import cache
from stockflow.engine import workspace as w
from stockflow.engine.lanes import WIDTH
from stockflow.engine.planning import Plan
from stockflow.engine.streams import STREAM_ROWS


@dataclass
class Fault:
    kind: int
    culprit: int
    rows: np.ndarray
    run: int  # counted within its batch, until the ensemble has it
    error: BaseException | None = None  # from a Python function


@dataclass
class Batch:
    """Runs to carry out, and then what came of them."""

    fields: dict[str, Any]  # of the workspace, where they are the ensemble's and not the plan's
    numbers: np.ndarray  # each run's stream
    given: np.ndarray
    intervals: np.ndarray  # between saved times
    cumulative: list[int]
    keep: int  # how many of the runs' paths are wanted whole
    summarise: bool
    paths: Any = None  # by run, variable and time
    finals: Any = None
    tallies: Any = None
    moments: tuple[np.ndarray, np.ndarray] | None = None  # mean, and sum of squares about it
    extra: Any = None
    fault: Fault | None = None


@dataclass
class Supervisor:
    """Lets the main thread watch the kernels at work, and halt them."""

    halted: bool = False
    working: dict[int, w.Workspace] = field(default_factory=dict)

    def halt(self) -> None:
        self.halted = True
        for k in list(self.working.values()):
            k.halt = 1

    def progress(self) -> float:
        """Runs done in the batches under way, counting unfinished ones by their clocks."""
        done = 0.0
        for k in list(self.working.values()):
            clocks = k.rows[w.TIME, : max(k.begun - k.done, 0)]
            done += k.done + float((clocks - k.start).sum()) / (k.until - k.start or 1)
        return done


def run_batch(plan: Plan, batch: Batch, supervisor: Supervisor | None = None) -> Batch:
    supervisor = supervisor or Supervisor()
    k = _workspace(plan, batch)
    errors: list[BaseException] = []
    callback = _callback(plan, k, errors)
    k.python = ctypes.cast(callback, ctypes.c_void_p).value or 0
    supervisor.working[id(k)] = k
    try:
        full = None
        while not supervisor.halted:
            for equip in plan.equip:
                equip(k, full)
            cache.call(k.main, k)
            if k.fault != w.FULL:
                break
            full, k.begun, k.fault, k.halt = k.culprit, k.done, 0, 0
    finally:
        del supervisor.working[id(k)]
    batch.tallies = k.tallies
    if k.fault:
        run = int(k.evidence[w.RUN])
        batch.fault = Fault(k.fault, k.culprit, k.evidence, run, next(iter(errors), None))
    elif not supervisor.halted:
        batch.extra = plan.harvest(k) if plan.harvest else None
        _reduce(batch)
    return batch


def _workspace(plan: Plan, batch: Batch) -> w.Workspace:
    k, runs = plan.template.copy(), len(batch.numbers)
    for key, value in batch.fields.items():
        setattr(k, key, value)
    for key, shape in plan.scratch.items():
        setattr(k, key, np.zeros(shape, k.layout[key][1]))
    k.lanes = min(plan.lanes, runs)
    # An odd number of blocks to a row keeps one lane's rows from competing for the same cache set.
    width = 1 if plan.lanes == 1 else (-(-k.lanes // WIDTH) | 1) * WIDTH
    k.rows = _aligned(plan.size, width, np.float64)
    k.rows[list(plan.numbers)] = np.array(list(plan.numbers.values()))[:, None]
    k.streams = _aligned(STREAM_ROWS, width + WIDTH, np.uint64)
    k.evidence, k.tallies = np.zeros(plan.size), np.zeros((4, k.transition_count))
    k.run_numbers, k.given = batch.numbers, batch.given
    if batch.paths is None:
        batch.paths = np.empty((runs, len(k.recorded), len(k.save_times) - 1))
    if batch.finals is None:
        batch.finals = np.empty((len(k.final_rows), runs))
    k.paths, k.finals = batch.paths.reshape(runs, -1), batch.finals
    return k


def _aligned(rows: int, width: int, kind: Any) -> np.ndarray:
    flat = np.zeros(rows * width + WIDTH, kind)
    skip = -flat.ctypes.data % 64 // 8
    return flat[skip : skip + rows * width].reshape(rows, width)


def _callback(plan: Plan, k: w.Workspace, errors: list[BaseException]) -> Any:
    """The slower path: kernels call back for each value of a function that was not traced."""
    rows = k.rows

    def call(_result: Any, _error: Any, _k: Any, index: int, target: int, lane: int) -> int:
        function, arguments = plan.functions[index]
        try:
            if not errors:
                rows[target, lane] = function(*[rows.item(row, lane) for row in arguments])
        except BaseException as error:
            if not k.halt:
                errors.append(error)
                k.evidence[:], k.fault, k.culprit, k.halt = rows[:, lane], w.RAISED, index, 1
        return 0

    return cache.Native(call) if plan.functions else None


def _reduce(batch: Batch) -> None:
    paths = batch.paths
    for column in batch.cumulative:
        paths[:, column, :-1] = np.diff(paths[:, column]) / batch.intervals
        paths[:, column, -1] = 0.0
    if batch.summarise:
        batch.paths = paths[: batch.keep].copy()
        with np.errstate(invalid="ignore"):
            mean = paths.mean(axis=0)
            paths -= mean
            batch.moments = mean, np.einsum("rvt,rvt->vt", paths, paths)
