"""Run a model: settle the settings, lower, plan, run, and label what comes back."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from stockflow.engine import diagnosis
from stockflow.engine.clock import choose_saves
from stockflow.engine.ensemble import Resources, check_room, run_ensemble
from stockflow.engine.preflight import check_options
from stockflow.engine.registry import METHODS
from stockflow.errors import StockflowError, unknown
from stockflow.model.elements import Settings, validate
from stockflow.model.graph import Model, changed
from stockflow.results.labelling import label
from stockflow.results.preparation import Wishes, prepare
from stockflow.results.result import Result


def simulate(
    model: nx.DiGraph,
    *,
    until: float | None = None,
    dt: float | None = None,
    start: float | None = None,
    method: str | None = None,
    noise: bool | None = None,
    runs: int | None = None,
    seed: int | None = None,
    params: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    stop_when: Any = None,
    record: str | None = None,
    save_every: float | None = None,
    variables: Sequence[str] | None = None,
    stages: bool = False,
    histories: bool = False,
    options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Result:
    """Run a model. What is left as None comes from the model's own settings, or a default.

    Args:
        until, dt, start: The end, the step and the start (0). Continuous-time methods need no dt.
        method: One of `METHODS`; "poisson" by default.
        noise: False runs the embedded deterministic model.
        runs, seed: Run i depends on the seed and on i alone. With no seed, one is drawn and kept.
        params, initial: Other values for parameters and for stocks at the start.
        stop_when: A condition that ends a run early. False switches off the model's own.
        record: "paths" (the default), "summary" for bands over time, or "final".
        save_every: The time between saved values.
        variables: The names to record over time; all by default.
        stages: Also record delays' sub-stages, for `Result.stages`.
        histories: With method="micro", keep every individual's moves.
        options: The method's own options.
        workers: Threads to use; all cores by default.
        executor: A Dask Client or a concurrent.futures executor to use in place of threads.
        progress: Whether to show a bar. By default one appears on long work.
    """
    request = Request.of({key: value for key, value in locals().items() if key != "model"})
    graph = changed(model, params, initial)
    settings = settle(graph, **request.settings)
    by_choice = (noise is not None or method is not None) and not METHODS[settings.method].noise
    noisy = bool(noise or settings.runs > 1) and not by_choice
    return run(graph, settings, request.resources, noisy=noisy, **request.extras)


@dataclass
class Request:
    """The arguments of `simulate`, as another function is handed them, sorted by purpose."""

    settings: dict[str, Any]  # for `settle`
    params: Mapping[str, Any] | None
    initial: Mapping[str, Any] | None
    extras: dict[str, Any]  # for `run`
    resources: Resources

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Request":
        known = simulate.__kwdefaults__ or {}
        for key in arguments.keys() - known.keys():
            raise unknown("setting", key, known)
        given = {key: value for key, value in arguments.items() if value is not None}
        params, initial = given.pop("params", None), given.pop("initial", None)
        extras: dict[str, Any] = {
            key: given.pop(key) for key in ("variables", "stages", "histories") if key in given
        }
        resources = Resources(
            *(given.pop(key, None) for key in ("workers", "executor", "progress"))
        )
        return cls(given, params, initial, extras, resources)


def settle(graph: Model, *, noise: bool | None = None, **given: Any) -> Settings:
    """The model's own settings under those given, complete enough to run with."""
    own = validate(Settings, "Settings", graph.graph["settings"])
    chosen = own.given() | {key: value for key, value in given.items() if value is not None}
    if chosen.get("stop_when") is False:
        del chosen["stop_when"]
    settings = validate(Settings, "Settings", chosen)
    if settings.method not in METHODS:
        raise unknown("method", settings.method, METHODS)
    if noise not in (None, True, False):
        raise StockflowError(f"noise must be True or False, not {noise!r}.")
    method = METHODS[settings.method]
    if noise is not None and not noise and method.noise:
        method = METHODS["deterministic"]
    elif noise and not method.noise and given.get("method") is None:
        method = METHODS["poisson"]
    inherited = given.get("options") is None and method.name != own.method
    update = {"method": method.name, "options": {} if inherited else settings.options}
    update["seed"] = secrets.randbits(63) if settings.seed is None else settings.seed
    settings = settings.model_copy(update=update)
    check_options(method, settings)
    if settings.until is None:
        raise StockflowError("The run has no end. Give until, as in until=100.")
    if settings.until < settings.start:
        raise StockflowError(f"until={settings.until:g} is before the start, {settings.start:g}.")
    if method.stepped and settings.dt is None:
        raise StockflowError(f"method='{method.name}' needs a step. Give dt, as in dt=0.1.")
    return settings


def run(
    graph: Model,
    settings: Settings,
    resources: Resources | None = None,
    *,
    per_run: Mapping[str, Any] | None = None,
    streams: np.ndarray | None = None,
    leg: int = 0,
    **wishes: Any,
) -> Result:
    """`simulate` with settled settings, and the means for analyses to vary runs within a batch.

    `per_run` gives parameters and initial values a value for each run. `streams` numbers each
    run's random stream. `leg` counts the times that the runs have been resumed. The rest are
    the fields of `Wishes`.
    """
    method, per_run = METHODS[settings.method], per_run or {}
    planner, contents = prepare(graph, settings, Wishes(**wishes), per_run)
    key = np.random.SeedSequence(settings.seed, spawn_key=(leg,)).generate_state(2, np.uint64)
    low, high = key.view(np.int64)
    own = {"key_low": low, "key_high": high, "resumed": leg}

    assert settings.until is not None
    summary, runs = settings.record == "summary", settings.runs
    clock = settings.start, settings.until, settings.dt, settings.save_every
    saves = None if settings.record == "final" else choose_saves(*clock, method.stepped, summary)
    kept = check_room(contents, saves, runs, summary)
    given = np.empty((runs, len(per_run)))
    for column, values in zip(given.T, per_run.values(), strict=True):
        column[:] = values
    numbers = np.arange(runs) if streams is None else np.ascontiguousarray(streams, np.int64)
    ensemble = run_ensemble(
        planner.plan, own, contents, saves, numbers, given, kept, summary, resources or Resources()
    )
    if ensemble.fault:
        diagnosis.raise_fault(planner, ensemble.fault, resumed=leg > 0)
    return label(graph, settings, planner, contents, ensemble, leg)
