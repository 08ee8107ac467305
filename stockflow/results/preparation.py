"""The passes from a graph to a plan, and a memory of the last few plans."""

import gc
import io
import pickle
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from stockflow import errors
from stockflow.engine.planning import Planner
from stockflow.engine.preflight import preflight, warn_if_noiseless
from stockflow.engine.recording import Contents, plan_recording
from stockflow.engine.registry import METHODS
from stockflow.errors import StockflowError
from stockflow.model.definition import Definition, define
from stockflow.model.elements import Settings
from stockflow.model.graph import Model
from stockflow.system.lowering import lower

_REMEMBERED_BYTES = 20_000  # of models, besides the latest

_remembered: dict[bytes, tuple[Planner, Contents]] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class Wishes:
    """What shapes a plan, besides the model and its settings."""

    variables: Sequence[str] | None = None
    stages: bool = False
    histories: bool = False
    typical: bool = False  # each random function gives its mean
    noisy: bool = False  # the user expects chance


def prepare(
    graph: Model, settings: Settings, wishes: Wishes, per_run: Mapping[str, Any]
) -> tuple[Planner, Contents]:
    """Planning takes longer than a short run, so an unchanged model is not planned again."""
    key = None if per_run else _snapshot(graph, settings, wishes)
    if key and (known := _remembered.get(key)):
        return known
    warned = errors.warnings_given
    with _without_collecting():
        made = _plan(graph, settings, wishes, per_run)
    if key and warned == errors.warnings_given:  # a warning is owed to every run
        with _lock:
            _remembered[key] = made
            while sum(map(len, _remembered)) > len(key) + _REMEMBERED_BYTES:
                del _remembered[next(iter(_remembered))]
    return made


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Planning makes many objects and no garbage, so a collection would only cost time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _snapshot(graph: Model, settings: Settings, wishes: Wishes) -> bytes | None:
    """All that a plan depends on. None if the model holds an object, which could change unseen."""
    parts = graph.graph, list(graph.nodes(data=True)), list(graph.edges(keys=True, data=True))
    pickler = _PlainPickler(stream := io.BytesIO())
    pickler.fast = True  # equal values give equal bytes, whether or not they are one object
    try:
        pickler.dump((parts, vars(settings) | {"seed": None}, vars(wishes)))
    except ValueError:
        return None
    return stream.getvalue()


class _PlainPickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        raise ValueError("it is no plain number, string or container")


def _plan(
    graph: Model, settings: Settings, wishes: Wishes, per_run: Mapping[str, Any]
) -> tuple[Planner, Contents]:
    method, model = METHODS[settings.method], define(graph)
    _check_wishes(model, settings, wishes)
    stop = settings.stop_when
    stop = None if stop is None else model.scope.resolve(stop, "stop_when")
    network = lower(model, stop, method.individuals, wishes.typical)
    network.per_run = {key: np.asarray(values, float) for key, values in per_run.items()}
    preflight(network, method, settings)
    if wishes.noisy:
        warn_if_noiseless(network)
    if method.adapt:
        method.adapt(network)

    planner = Planner(network, method, settings, list(per_run))
    planner.histories = wishes.histories
    method.prepare(planner)
    wanted = [wishes.variables] if isinstance(wishes.variables, str) else wishes.variables
    contents = plan_recording(planner, wanted, wishes.stages)
    planner.finish()
    return planner, contents


def _check_wishes(model: Definition, settings: Settings, wishes: Wishes) -> None:
    method = METHODS[settings.method]
    if wishes.histories and not method.individuals:
        raise StockflowError("Only individuals have life histories. Use method='micro'.")
    if wishes.stages and (method.individuals or settings.record != "paths"):
        raise StockflowError("stages=True needs record='paths' and a method other than 'micro'.")
    if settings.check_units:
        model.check_units()
