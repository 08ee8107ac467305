"""One event at a time, with no step and no bias (Feller, Kendall, Gillespie).

Small models whose rates change only at events run across the lanes. The rest run on the timeline,
where an event costs its dependents and the logarithm of the number of flows. The model alone
decides which, so a run does not depend on how many others there are.
"""

from stockflow.engine.kernel import inline, kernel
from stockflow.engine.lanes import WIDTH, first_lanes, flags, load, log, select, spread, store
from stockflow.engine.method import Method
from stockflow.engine.planning import Planner
from stockflow.engine.runs import save
from stockflow.engine.step_plans import plan_lanes
from stockflow.engine.stepper import blocks, fill_lanes, lowest, see_to_lanes
from stockflow.engine.streams import uniforms
from stockflow.engine.timeline import Timeline, add_change
from stockflow.engine.timeline_plans import plan_timeline
from stockflow.engine.workspace import (
    AMOUNT,
    BAD_STATE,
    NEXT_SAVE,
    PARTNER,
    RATE,
    ROW,
    TIME,
    TOTAL,
    Workspace,
    fail,
)
from stockflow.system.network import Network, is_per_case

MAX_LANE_TRANSITIONS = 32


def run_lanes(k: Workspace) -> int:
    lanes = fill_lanes(k)
    while True:
        lanes = see_to_lanes(k, lanes)
        if not lanes:
            return 0
        for block in range(blocks(lanes)):
            _jump(k, block * WIDTH, lanes)


@inline
def _jump(k: Workspace, lane: int, lanes: int) -> None:
    rows, live = k.rows, first_lanes(lanes - lane)
    total = spread(0.0)
    for j in range(k.transition_count):
        total += load(rows, k.transitions[j, RATE], lane)
    everyone = first_lanes(WIDTH)
    due = load(rows, TIME, lane) - log(uniforms(k.streams, lane, everyone)) / total
    target = uniforms(k.streams, lane, everyone) * total
    unchosen = due <= k.until
    store(rows, TIME, lane, select(unchosen, due, k.until))
    if flags((load(rows, NEXT_SAVE, lane) < load(rows, TIME, lane)) & live):
        _save_passed(k, lane, lanes)
    below = spread(0.0)
    for j in range(k.transition_count):
        below += load(rows, k.transitions[j, RATE], lane)
        chosen = unchosen & (target < below)
        unchosen ^= chosen
        row = k.transitions[j, TOTAL]
        store(rows, row, lane, load(rows, row, lane) + select(chosen, 1.0, 0.0))
        for change in range(k.first_change[j], k.first_change[j + 1]):
            row = k.states[k.changes[change, PARTNER], ROW]
            amount = select(chosen, load(rows, k.changes[change, AMOUNT], lane), 0.0)
            store(rows, row, lane, load(rows, row, lane) + amount)
    for state in range(k.state_count):
        over = flags(~(abs(load(rows, k.states[state, ROW], lane)) < k.limits[state]) & live)
        if over:
            fail(k, lane + lowest(over), BAD_STATE, state)


@kernel
def _save_passed(k: Workspace, first: int, lanes: int) -> None:
    for lane in range(first, min(first + WIDTH, lanes)):
        now = k.rows[TIME, lane]
        while k.rows[NEXT_SAVE, lane] < now:
            k.rows[TIME, lane] = k.rows[NEXT_SAVE, lane]
            save(k, lane)
        k.rows[TIME, lane] = now


def act(k: Timeline, j: int) -> int:
    for change in range(k.first_change[j], k.first_change[j + 1]):
        add_change(k, change)
    return j


def prepare(planner: Planner) -> None:
    transitions = planner.network.transitions
    amounts = [amount for t in transitions for amount in t.changes.values()]
    if (
        len(transitions) <= MAX_LANE_TRANSITIONS
        and all(t.stochastic and not planner.varies(t.rate) for t in transitions)
        and not any(is_per_case(amount) or planner.varies(amount) for amount in amounts)
        and not planner.fields["timed"]
    ):
        plan_lanes(planner, run_lanes)
    else:
        plan_timeline(planner, act)


METHOD = Method("exact", "one event at a time", prepare, Network.gate, stepped=False)
