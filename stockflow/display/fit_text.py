"""A fit as text."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

from stockflow.display.tables import aligned, figure, span
from stockflow.expr.printing import to_text

if TYPE_CHECKING:
    from stockflow.analysis.fitting import Fit

_WIDTH = 88


def fit_text(fit: Fit) -> str:
    rows = [["", "estimate", f"{100 * fit.confidence:g}% interval", "range"]]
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
