"""Choose what a run records, and say where each value will be."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from stockflow.engine.core import workspace as w
from stockflow.engine.core.checkpoint import STOPPED
from stockflow.engine.plan.planner import Planner
from stockflow.errors import unknown
from stockflow.expr.tree import name
from stockflow.model.labels import strata_of


@dataclass
class Contents:
    variables: list[str] = field(default_factory=list)  # all that were asked for, in order
    paths: list[str] = field(default_factory=list)  # those recorded over time
    cumulative: list[int] = field(default_factory=list)  # paths that are running totals
    tables: dict[str, dict[str, int]] = field(default_factory=dict)  # rows, by table and name
    # Where each row is in the finals, unless it holds a plain number.
    columns: dict[int, int] = field(default_factory=dict)


def plan_recording(planner: Planner, wanted: Sequence[str] | None, stages: bool) -> Contents:
    network, program, model = planner.network, planner.program, planner.network.model
    known = [*model.stocks, *model.flows, *model.auxiliaries, *model.params]
    contents = Contents(known if wanted is None else _chosen(wanted, known))
    hidden = [state for spread in network.stages.values() for state in spread.states if stages]
    drawn = {t.flow for t in network.transitions if t.stochastic}

    recorded: list[int] = []
    constants = {}
    for key in [*contents.variables, *hidden]:
        if planner.settings.record == "final" and key not in model.params:
            continue
        row = program.row(name(f"{key}`total" if key in drawn else key))
        if not program.changes(row) and key not in model.flows:
            constants[key] = row
        elif planner.settings.record != "final":
            if key in drawn:
                contents.cumulative.append(len(recorded))
            contents.paths.append(key)
            recorded.append(row)
    # `Result.moved` needs running totals, where a flow's own path does not tell them.
    for key in contents.variables if planner.settings.record == "paths" else ():
        if key in model.flows and (key not in drawn or planner.settings.save_at):
            contents.paths.append(f"{key}`total")
            recorded.append(program.inputs[f"{key}`total"])
    columns = {key: i for i, key in enumerate(contents.paths) if key not in drawn}
    for row, t in zip(planner.fields["model"]["transitions"], network.transitions, strict=True):
        row[w.COLUMN] = columns.get(t.flow, -1) if t.counted else -1

    handed = network.handed | network.draws_kept
    contents.tables = {
        "final": {**{key: program.row(name(key)) for key in model.stocks}, "time": w.TIME},
        "peak": {key: program.inputs[f"{key}`peak"] for key in model.stocks},
        "totals": {key: program.inputs[f"{key}`total"] for key in model.flows},
        "outcomes": {key: program.row(tree) for key, tree in network.outcomes.items()},
        "constants": constants,
        "state": {key: program.row(handed.get(key, name(key))) for key in _carried(planner)},
    }
    rows = dict.fromkeys(row for table in contents.tables.values() for row in table.values())
    kept = [row for row in rows if row not in program.numbers]
    contents.columns = {row: i for i, row in enumerate(kept)}
    # A stepped method has just brought `now` up to date whenever it saves.
    fresh = program.needed(planner.now) if planner.method.stepped else set()
    planner.fields["output"].update(
        recorded=recorded,
        is_rate=[key in model.flows and key not in drawn for key in contents.paths],
        final_rows=kept,
    )
    watched = [planner.fields["triggers"][key] for key in ("alert_row", "stop_row")]
    watched += [row for row, _ in planner.fields["model"]["peaks"]]
    planner.fields["program"].update(
        ending=program.routine_for([*kept, *watched]),
        output=program.routine(program.needed(recorded) - fresh),
        final=program.routine(program.needed(kept) - fresh),
    )
    return contents


def _chosen(wanted: Sequence[str], known: list[str]) -> list[str]:
    """A name that the model lacks stands for its strata."""
    names, chosen = set(known), []
    for key in wanted:
        found = [key] if key in names else list(strata_of(key, known).values())
        if not found:
            raise unknown("variable", key, known)
        chosen += found
    return list(dict.fromkeys(chosen))


def _carried(planner: Planner) -> list[str]:
    """What a run must be handed to go on from where it ended."""
    return list(dict.fromkeys([*planner.live, *planner.network.constants, *planner.given, STOPPED]))
