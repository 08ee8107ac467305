"""Stochastic stock-and-flow models: draw one graph, run it macro or micro, compare the two."""

import importlib
from typing import TYPE_CHECKING, Any

from stockflow.errors import StockflowError, StockflowWarning
from stockflow.version import __version__

# Where each public name lives. They load on first use, so that importing stockflow is instant.
_HOMES = {
    "model.graph": ["Model"],
    "model.delays": ["Erlang", "Exponential", "Fixed", "Hypoexponential", "Mixture"],
    "model.sub_stages": ["sub_stages"],
    "model.strata": ["stratify"],
    "model.units": ["check_units"],
    "engine.registry": ["METHODS"],
    "results.result": ["Result"],
    "results.simulation": ["resume", "simulate"],
    "results.storage": ["load_result"],
    "results.outbreaks": ["outbreaks"],
    "analysis.comparison": ["compare"],
    "analysis.step_check": ["check_step"],
    "analysis.markov": ["markov_chain"],
    "analysis.lna": ["linear_noise"],
    "analysis.fokker_planck": ["diffusion"],
    "analysis.loops": ["feedback_loops"],
    "analysis.sweeps": ["sweep"],
    "analysis.sensitivities": ["sensitivity"],
    "analysis.fitting": ["fit"],
    "formats.tables": ["read_data"],
    "formats.registry": ["load", "save"],
    "formats.bundled": ["example"],
    "display.diagram": ["draw"],
    "display.equations": ["equations"],
    "display.explorer": ["explore"],
    "display.report": ["report"],
}
_HOME = {name: home for home, names in _HOMES.items() for name in names}

__all__ = ["StockflowError", "StockflowWarning", "__version__"]
__all__ += sorted(_HOME)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOME:
            raise AttributeError(f"module 'stockflow' has no attribute '{name}'")
        globals()[name] = getattr(importlib.import_module(f"stockflow.{_HOME[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
