"""Everything that the kernels of one thread read and write."""

from typing import Annotated

from stockflow.engine.kernel import (
    BitGrid,
    FloatCell,
    FloatGrid,
    Floats,
    IntCell,
    IntGrid,
    Ints,
    Link,
    Struct,
    inline,
    kernel,
    link,
)

# The first rows. FROM and TO bound the stretch of time in which triggers are being watched.
CLOCK_ROWS = ("time", "`step", "`draw", "`run", "`saved", "`next save", "`from", "`to", "`spare")
TIME, STEP, DRAW, RUN, SAVED, NEXT_SAVE, FROM, TO, SPARE = range(len(CLOCK_ROWS))
STOPPED = len(CLOCK_ROWS)  # 1 once stop_when has ended the run, which a resumed one is told
START = 0  # the routine

# Columns of the tables below.
ROW, WHOLE, BOUNDED, STOCK = range(4)  # states
PEAK, FIRST_STAGE, LAST_STAGE, INITIAL = range(3, 7)  # stocks, after ROW, WHOLE and BOUNDED
ENTRY_SHARE, START_SHARE = 1, 2  # stages, after ROW
RATE, TOTAL, STOCHASTIC, ONE_WAY, COLUMN = range(5)  # transitions
PARTNER, AMOUNT = range(2)  # changes and uses
LEVEL, WAS, DONE, ONCE, TIMED, ROUTINE, FIRST_SET, LAST_SET = range(8)  # triggers
STATE, DRIFT, WATCHED_RANGE, BOUNDED_RANGE = range(1, 5)  # flowing, after ROW

# Why a kernel stopped early.
BAD_RATE, BAD_STATE, BAD_INITIAL, BAD_SET, FAILED_CHECK, ENDLESS, UNRESOLVED, FULL = range(1, 9)
OVERDRAWN, BAD_DELAY, RAISED = range(9, 12)


class Workspace(Struct):
    # Control. Python sets `halt` to cancel, and reads `done` for progress.
    halt: IntCell
    fault: IntCell
    culprit: IntCell
    evidence: Floats  # the faulty lane's rows
    begun: IntCell
    done: IntCell
    lanes: int
    key_low: int
    key_high: int
    run_numbers: Ints

    # The program: see system/program.py.
    rows: FloatGrid
    streams: BitGrid
    code: Annotated[IntGrid, 5]
    spans: Annotated[IntGrid, 2]
    routines: Ints
    points: Floats
    tables: IntGrid
    lines: IntGrid  # for each fixed delay: its first row, its length, the row it remembers
    line_count: int
    now: int  # routines: rates, stocks and alerts
    output: int
    final: int
    checking: int
    watch: int  # triggers' levels
    window: int  # whether a trigger may change between FROM and TO
    stop_row: int
    alert_row: int
    changed_row: int
    window_row: int

    # The model.
    states: Annotated[IntGrid, 4]
    state_count: int
    limits: Floats  # by state: the size at which it has overflowed
    stocks: Annotated[IntGrid, 7]
    stock_count: int
    stages: IntGrid
    transitions: Annotated[IntGrid, 5]
    transition_count: int
    changes: Annotated[IntGrid, 2]  # by transition: the states it changes
    first_change: Ints
    uses: Annotated[IntGrid, 2]  # by state: the transitions that change it
    first_use: Ints
    cases: IntGrid  # amounts drawn for each case: transition, routine, drawn row, amount row
    case_count: int
    triggers: IntGrid
    trigger_count: int
    sets: IntGrid  # what triggers set: row, stock or -1, row of the new value
    checks: Ints
    zeroed: Ints  # rows that start each run at 0
    given_rows: Ints
    given: FloatGrid  # by run
    counts: int  # whole stocks hold whole numbers
    populates: int  # `place` looks after every whole stock, not only those with sub-stages
    resumed: int
    timed: int  # some trigger reads the time
    settles: int  # with every rate at 0, nothing can change again

    # The clock. Step i ends at (tick_start + i * tick) / ticks, which does not drift.
    start: float
    until: float
    stepped: int
    dt: float
    last_dt: float
    steps: float
    tick_start: float
    tick: float
    ticks: float
    moved: int  # the first of a row for each transition
    ahead: int  # the first of a row for each state
    resets: int  # overdrawn stocks are set to 0, not thinned
    limits_flows: int  # a deterministic flow can meet a border
    pending: FloatGrid  # scratch for thinning, by transition
    involved: Ints

    # Continuous stocks between events: a cubic in time, which holds from `opened` on.
    flowing: IntGrid
    flowing_count: int
    cubics: FloatGrid
    opened: FloatCell
    found: FloatCell  # what `search` found

    # What is recorded.
    save_times: Floats
    recorded: Ints
    is_rate: Ints  # by recorded row: it is 0 once the run has stopped
    paths: FloatGrid  # by run, then by recorded row and time
    final_rows: Ints
    finals: FloatGrid  # by final row, then by run
    tallies: FloatGrid  # by kind of tally, then by transition

    # The entries.
    main: Link
    execute: Link
    evaluate: Link
    python: Link
    variate: Link
    begin: Link
    settle: Link
    save: Link
    fire: Link
    search: Link
    place: Link
    thin: Link
    limit: Link
    draw: Link


HITS, LOST, LOW, ACTIVE = range(4)  # tallies

execute = link("execute")
evaluate = link("evaluate")


@inline
def evaluate_lane(k: Workspace, routine: int, lane: int) -> None:
    for span in range(k.routines[routine], k.routines[routine + 1]):
        execute(k, k.spans[span, 0], k.spans[span, 1], lane)


@kernel
def fail(k: Workspace, lane: int, fault: int, culprit: int) -> None:
    """Stop, and keep what Python needs to say why."""
    if not k.halt:
        k.halt, k.fault, k.culprit = 1, fault, culprit
        for row in range(len(k.evidence)):
            k.evidence[row] = k.rows[row, lane]
