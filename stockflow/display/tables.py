"""Results as tables of text, for terminals and for pages."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from stockflow.errors import counted

if TYPE_CHECKING:
    from stockflow.analysis.comparison import Comparison
    from stockflow.analysis.step_check import StepCheck
    from stockflow.results.result import Result

Rows = list[list[str]]  # the first is the header
MOST_ROWS = 40
DISTANCE_NOTE = "Distance is the largest gap between the two CDFs, with its interval below it."


def figure(value: float, digits: int = 4) -> str:
    if not math.isfinite(value):
        return "–"
    return (
        f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value + 0.0:.{digits}g}"
    )


def span(low: float, high: float) -> str:
    return f"{figure(low)} to {figure(high)}" if math.isfinite(low) else "–"


def aligned(rows: Rows) -> str:
    """Names to the left, figures to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]
    return "\n".join([lines[0], "-" * max(map(len, lines)), *lines[1:]])


def heading(result: Result, how: str | None = None) -> str:
    runs = counted(result.runs, "run")
    parts = [f"{runs} {how or f'by {result.method}'}"]
    parts += [f"dt = {result.settings['dt']:.6g}"] if "dt" in result.settings else []
    parts.append(f"seed {result.seed}")
    parts += [f"time unit: {result.time_unit}"] if result.time_unit else []
    return f"{result.name}: {', '.join(parts)}"


def summary_rows(result: Result, reference: Result | None = None) -> Rows:
    """Each outcome, with the embedded model's value beside it if that is given."""
    from stockflow.results.statistics import mean_interval

    outcomes = list(result._outcomes().items())
    beside = reference._outcomes() if reference else {}
    rows = [
        ["outcome", *(["value"] if result.runs == 1 else ["mean", "95% interval", "sd", "range"])]
    ]
    rows[0] += ["deterministic"] * bool(reference)
    for key, values in outcomes[:MOST_ROWS]:
        row = [key, figure(values.mean())]
        if result.runs > 1:
            row += [span(*mean_interval(values)[1:]), figure(values.std(ddof=1))]
            row.append(span(values.min(), values.max()))
        rows.append(row + ([figure(beside[key][0])] if reference else []))
    return rows + more_rows(len(outcomes), len(rows[0]))


def more_rows(count: int, columns: int) -> Rows:
    return [[f"… {count - MOST_ROWS:,} more", *[""] * (columns - 1)]] if count > MOST_ROWS else []


def never_stops(reference: Result | None) -> str:
    if reference and "stop_when" in reference.settings:
        until = reference.settings["until"]
        if reference._tables["final"]["time"][0] >= until:
            return f"The deterministic model never meets stop_when, so it runs to {until:g}."
    return ""


def comparison_rows(comparison: Comparison) -> Rows:
    """Two lines for each outcome, one for each side."""
    level, table = f"{comparison.confidence:.0%}", comparison.table
    if len(table) > MOST_ROWS:
        table = table.nlargest(MOST_ROWS, "distance")
    rows = [["outcome", "", "mean", f"{level} interval", "range", "deterministic", "distance"]]
    for key, row in table.iterrows():
        ends = f"{row['distance_low']:.3f} to {row['distance_high']:.3f}"
        extras = [
            (str(key), figure(row["deterministic"]), f"{row['distance']:.3f}"),
            ("", "", ends),
        ]
        for label, (name, reference, distance) in zip(comparison.labels, extras, strict=True):
            mean, low, high, least, most = (
                row[f"{label} {column}"] for column in ("mean", "ci_low", "ci_high", "min", "max")
            )
            rows.append(
                [name, label, figure(mean), span(low, high), span(least, most), reference, distance]
            )
    return rows + more_rows(len(comparison.table), len(rows[0]))


def comparison_heading(comparison: Comparison) -> str:
    first, second = comparison.results
    sides = list(comparison.labels)
    if first.name != second.name:
        sides = [f"{result.name} by {result.method}" for result in (first, second)]
    return heading(first, f"each of {' and '.join(sides)}")


def comparison_text(comparison: Comparison) -> str:
    notes = [DISTANCE_NOTE]
    notes += filter(None, [never_stops(comparison._embedded)])
    parts = [comparison_heading(comparison), aligned(comparison_rows(comparison)), "\n".join(notes)]
    return "\n\n".join([*parts, f"Verdict: {comparison.explain()}"])


def step_check_text(check: StepCheck) -> str:
    rows = [["flow", "events a step", "border hits", "share of steps"]]
    rows += [
        [
            str(key),
            figure(row.events_per_step, 3),
            f"{row.border_hits:,.0f}",
            f"{row.border_share:.2%}",
        ]
        for key, row in check.table.head(MOST_ROWS).iterrows()
    ]
    lines = [aligned(rows + more_rows(len(check.table), 4)), ""] if rows[1:] else []
    if math.isfinite(check.path_change):
        lines.append(f"Change in the embedded path at dt / 2: {check.path_change:.2%} of its range")
    if math.isfinite(check.outcome_change):
        lines.append(f"Largest distance between the outcomes: {check.outcome_change:.3f}")
    lines += ["", f"dt = {check.dt:.6g} is {'short enough' if check.ok else 'too long'}."]
    lines += [f"- {finding}" for finding in check.findings]
    if not check.ok:
        doubt = "" if check.confirmed else ", and check again: no step tried has passed"
        lines.append(f"Suggested: dt = {check.suggested_dt:.6g}{doubt}.")
    if check.exact_is_faster:
        lines.append(
            "A step holds so few events that method='exact' would be faster, with no bias."
        )
    return "\n".join(lines)
