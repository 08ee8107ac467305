"""How models, results and comparisons show themselves in a notebook. Nothing here runs a model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import networkx as nx

from stockflow.display import markup, tables
from stockflow.display.diagram.layout import lay_out
from stockflow.display.diagram.painting import painted
from stockflow.display.diagram.shapes import Diagram
from stockflow.errors import StockflowError

if TYPE_CHECKING:
    from stockflow.analysis.comparison import Comparison
    from stockflow.results.result import Result

MOST_VALUES = 5_000_000  # of one variable's paths; their bands would hold the notebook up


def model_svg(model: nx.DiGraph, *, sub_stages: bool = False) -> str:
    """The diagram as an <svg> element. A model that is still being built shows what it lacks."""
    try:
        diagram = lay_out(model, sub_stages)
    except StockflowError as error:
        diagram = Diagram({}, {}, note=f"The model cannot be drawn yet. {error}")
    return markup.svg(painted(diagram))


def result_html(result: Result) -> str:
    parts = [markup.tag("p", tables.heading(result)), markup.table(tables.summary_rows(result))]
    if result.settings["record"] == "paths" and result.runs * result.times.size > MOST_VALUES:
        parts.append(markup.tag("p", "There are too many values to plot unasked. Use .plot()."))
    else:
        parts.append(markup.result_plots(result, embedded=False))
    return _output(parts)


def comparison_html(comparison: Comparison) -> str:
    return _output(markup.comparison_parts(comparison))


def _output(parts: list[str]) -> str:
    # These classes stop Jupyter from typesetting whatever lies between two $ signs.
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])
