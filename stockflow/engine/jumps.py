"""The direct method across the lanes, for small models whose rates change only at events."""

from functools import partial

from stockflow.engine import jump_loop
from stockflow.engine import workspace as w
from stockflow.engine.emitting import link_emitted
from stockflow.engine.jump_loop import NEEDY
from stockflow.engine.kernel import Link, kernel, link
from stockflow.engine.lanes import WIDTH
from stockflow.engine.planning import Planner
from stockflow.engine.runs import save
from stockflow.engine.step_plans import plan_lanes
from stockflow.engine.stepper import fill_lanes, see_to_lanes
from stockflow.engine.workspace import BAD_STATE, NEXT_SAVE, ROW, TIME, Workspace, fail

_jump = link("jump")


class Jumps(Workspace):
    due: int
    jump: Link


def run_jumps(k: Jumps) -> int:
    """Entry: carry out every run."""
    lanes = fill_lanes(k)
    while True:
        lanes = see_to_lanes(k, lanes)
        if not lanes:
            return 0
        while _pass_saves(k, _jump(k, lanes), lanes) and not k.halt:
            pass


@kernel
def _pass_saves(k: Jumps, found: int, lanes: int) -> bool:
    """Save up to each late lane's next event. Returns whether that was all there was to do."""
    rows, onward = k.rows, found >> NEEDY == 0
    for lane in range(lanes):
        if found >> (NEEDY + lane) & 1:
            for state in range(k.state_count):
                if not abs(rows[k.states[state, ROW], lane]) < k.limits[state]:
                    fail(k, lane, BAD_STATE, state)
        elif found >> lane & 1:
            now, due = rows[TIME, lane], rows[k.due, lane]
            while rows[NEXT_SAVE, lane] < min(due, k.until):
                rows[TIME, lane] = rows[NEXT_SAVE, lane]
                save(k, lane)
            rows[TIME, lane] = now if due <= k.until else k.until
            onward &= due <= k.until
    return onward


def plan_jumps(planner: Planner) -> None:
    fields, program = planner.fields, planner.program
    fields["due"] = program.reserve()
    states, starts = [state[w.ROW] for state in fields["states"]], fields["first_change"]
    changes = [(states[state], amount) for state, amount in fields["changes"]]
    shape = jump_loop.Shape(
        code=tuple(program.instructions(program.needed(planner.now))),
        transitions=tuple(
            (t[w.RATE], t[w.TOTAL], tuple(changes[starts[j] : starts[j + 1]]))
            for j, t in enumerate(fields["transitions"])
        ),
        limits=tuple(zip(states, fields["limits"], strict=True)),
        peaks=tuple((stock[w.ROW], stock[w.PEAK]) for stock in fields["stocks"]),
        alarms=tuple(filter(program.changes, (fields["alert_row"], fields["stop_row"]))),
        due=fields["due"],
    )
    plan_lanes(planner, run_jumps)
    planner.plan.layout, planner.plan.lanes = Jumps, WIDTH
    planner.plan.equip.append(partial(_equip, shape))


def _equip(shape: jump_loop.Shape, k: Jumps, full: int | None) -> None:
    width = next(n for n in (2, 8, WIDTH) if n >= k.lanes)  # narrow is quicker, with the same bits
    link_emitted(k, "jump", shape, width, (k.rows.shape[1], k.streams.shape[1]))
