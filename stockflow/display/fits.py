"""A fit as text and as a plot."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from stockflow.display.tables import aligned, figure, span
from stockflow.errors import unknown
from stockflow.expr.printing import to_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from stockflow.analysis.fitting import Fit

_WIDTH = 88
_PANELS = 3


def fit_text(fit: Fit) -> str:
    rows = [["", "estimate", f"{_level(fit)} interval", "range"]]
    for (key, value), ends in zip(fit.params.items(), fit._ranges, strict=True):
        label = key if key in fit.model.graph["params"] else f"initial {key}"
        rows.append([label, figure(value, 5), span(*fit.intervals[key]), span(*ends)])
    measure = "sum of squares" if fit._loss == "squares" else f"{fit._loss} deviance"
    lines = [
        f"{fit.model.name or 'model'}: fitted to {len(fit._seen.values):,} observations, "
        f"{measure} {figure(fit.misfit, 5)}"
    ]
    for column in fit.data:
        size = f", with k = {figure(fit.dispersion[column], 3)}" if fit.dispersion else ""
        lines.append(f"'{column}' observes {_meaning(fit, column)}{size}")
    notes = [textwrap.fill(f"- {note}", _WIDTH, subsequent_indent="  ") for note in fit.notes]
    parts = ["\n".join(lines), aligned(rows), textwrap.fill(_basis(fit), _WIDTH), "\n".join(notes)]
    return "\n\n".join(filter(None, parts))


def _level(fit: Fit) -> str:
    return f"{100 * fit.confidence:g}%"


def _meaning(fit: Fit, column: Any) -> str:
    return to_text(fit._seen.trees[column]) + " in each interval" * (column in fit._seen.counted)


def _basis(fit: Fit) -> str:
    if (refits := fit._refits) is None:
        return ""
    text = f"Intervals come from {len(refits.values):,} refits to runs of the fitted model"
    text += f" (seed {fit.seed})."
    if refits.took_off < 0.995:
        text += f" Only runs that take off are used, as {refits.took_off:.0%} do."
    if refits.noisy:
        text += (
            f" {refits.noisy:.0%} of the runs lay closer to their fit than the data does, "
            "and were given observation noise to match."
        )
    return text


def plot_fit(fit: Fit, ax: Axes | None, column: Any) -> Axes:
    from stockflow.display.style import axes, finish, new_axes

    columns = list(fit.data) if column is None else [column]
    if columns[0] not in fit.data:
        raise unknown("column", column, map(str, fit.data))
    apart = ax is None and len(columns) <= _PANELS
    panels = new_axes(len(columns)) if apart else [axes(ax)] * len(columns)
    for key, panel in zip(columns, panels, strict=True):
        alone = apart or len(columns) == 1
        _draw(fit, panel, key, alone)
        y = _measured(fit, key) if alone else "observed value"
        finish(panel, _time_label(fit), y, _title(fit) if panel is panels[0] else None)
    return panels[0]


def _draw(fit: Fit, ax: Axes, column: Any, alone: bool) -> None:
    from stockflow.display.style import INK, colour, legend_text

    seen, i = fit._seen, list(fit.data).index(column)
    times, own, shade = seen.times[seen.filled[i]], seen.parts[i], colour(i)
    labels = ["data", "fitted model", f"{_level(fit)} of the runs"]
    labels = labels if alone else [legend_text(column), "", ""]
    size = 4.5 if len(times) < 100 else 2
    dots = INK if alone else shade
    ax.plot(times, seen.values[own], "o", ms=size, color=dots, label=labels[0], zorder=3)
    if column in seen.counted:
        ax.plot(times, fit.fitted[column][seen.filled[i]], color=shade, label=labels[1])
    else:
        ax.plot(fit._drawn[0], fit._drawn[1][i], color=shade, label=labels[1])
    if fit._refits:
        tail = (1 - fit.confidence) / 2
        low, high = np.quantile(fit._refits.data[:, own], [tail, 1 - tail], axis=0)
        low = np.maximum(low, 0) if seen.values[own].min() >= 0 <= fit._drawn[1][i].min() else low
        ax.fill_between(times, low, high, color=shade, alpha=0.15, lw=0, label=labels[2])


def _measured(fit: Fit, column: Any) -> str:
    from stockflow.display.style import with_unit
    from stockflow.model.definition import define

    if column in fit._seen.counted:
        return f"{column} (in each interval)"
    return with_unit(str(column), define(fit.model).units.get(fit._seen.trees[column].value))


def _time_label(fit: Fit) -> str:
    from stockflow.display.style import with_unit

    dated = "origin" in fit.data.attrs
    return (
        str(fit.data.index.name) if dated else with_unit("time", fit.model.graph.get("time_unit"))
    )


def _title(fit: Fit) -> str:
    values = ", ".join(f"{key} = {figure(value)}" for key, value in fit.params.items())
    return textwrap.shorten(f"{fit._loss}: {values}", 60, placeholder=" …")
