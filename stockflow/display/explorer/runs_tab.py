"""The first tab: the runs over time, and their outcomes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import panel as pn

from stockflow.display import markup, plots, tables
from stockflow.display.explorer import charts, look
from stockflow.display.explorer.scenario import Runs

_WIDE: dict[str, Any] = {"sizing_mode": "stretch_width"}


class RunsTab:
    def __init__(self, first: Runs, changed: Callable[[], None]) -> None:
        model, outcomes = first.scenario.model, first.result._outcomes()
        self._shown: tuple[Runs, Runs | None] = first, None
        names = [*model.stocks, *model.flows, *model.auxiliaries, *model.params]
        self.choosers = [_chooser(names, key) for key in first.scenario.variables]
        self.charts = [charts.TimeChart(i, model.time_unit) for i in range(len(self.choosers))]
        self.histogram = charts.Histogram()
        self.outcome = _chooser(list(outcomes), next(iter(outcomes)))
        values = outcomes[self.outcome.value]
        counts = np.histogram(values[np.isfinite(values)], plots.nice_bins(values))[0]
        self.log = pn.widgets.Switch(
            label="log scale", value=bool(plots.is_lopsided(counts)), align="center"
        )
        for chooser in self.choosers:
            chooser.param.watch(lambda _: changed(), "value")
        for widget in (self.outcome, self.log):
            widget.param.watch(lambda _: self._draw_histogram(), "value")

        self.legend = look.pane(margin=(10, 0, 6, 0))
        self.table = look.pane(margin=(0, 0, 0, 12))
        self._spread = _panel(self.histogram.figure, self.outcome, self.log)
        # On a narrow screen the table goes below the histogram.
        self._spread.styles = {"min-width": "380px"}
        beside = pn.Column(self.table, styles={"min-width": "min(100%, 600px)"}, **_WIDE)
        panels = list(map(_panel, (chart.figure for chart in self.charts), self.choosers))
        across = 4 if len(panels) == 4 else 3
        rows = [panels[i : i + across] for i in range(0, len(panels), across)]
        self.layout = pn.Column(
            self.legend,
            *(pn.Row(*row, **_WIDE) for row in rows),
            pn.Row(self._spread, beside, margin=(6, 0), styles={"flex-wrap": "wrap"}, **_WIDE),
            **_WIDE,
        )

    def variables(self) -> list[str]:
        return [chooser.value for chooser in self.choosers]

    def show(self, runs: Runs, pinned: Runs | None) -> None:
        self._shown = runs, pinned
        span = charts.time_span(*filter(None, self._shown))
        for chart, key in zip(self.charts, runs.scenario.variables, strict=True):
            chart.draw(key, runs, pinned, span)
        self._draw_histogram()
        self.legend.object = charts.legend(runs, pinned)
        remark = tables.never_stops(runs.reference if runs.scenario.noise else runs.result)
        self.table.object = look.scrolling(_rows(runs, pinned)) + markup.tag("small", remark)

    def _draw_histogram(self) -> None:
        self._spread.visible = any(runs and runs.result.runs > 1 for runs in self._shown)
        self.histogram.draw(self.outcome.value, *self._shown, self.log.value)


def _chooser(names: list[str], value: str) -> pn.widgets.Select:
    return pn.widgets.Select(
        options=names, value=value, max_width=240, margin=(2, 16, 2, 58), **_WIDE
    )


def _panel(figure: Any, *widgets: Any) -> pn.Column:
    return pn.Column(pn.Row(*widgets, **_WIDE), pn.pane.Bokeh(figure, **_WIDE), **_WIDE)


def _rows(runs: Runs, pinned: Runs | None) -> tables.Rows:
    """The usual summary, less the range, which the histogram shows."""
    rows = tables.summary_rows(runs.result, runs.reference)
    kept = [i for i, title in enumerate(rows[0]) if title != "range"]
    rows = [[row[i] for i in kept] for row in rows]
    if pinned:
        means = ["pinned", *(row[1] for row in tables.summary_rows(pinned.result)[1:])]
        rows = [[*row, mean] for row, mean in zip(rows, means, strict=True)]
    return rows
