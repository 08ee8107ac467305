"""Drive many runs side by side. A method supplies `draw`, which says what each transition moves.

Lanes in use are kept at the front, and a lane whose run ends takes the next run at once.
"""

from stockflow.engine.kernel import inline, kernel, link
from stockflow.engine.lanes import (
    WIDTH,
    Block,
    Mask,
    first_lanes,
    flags,
    load,
    select,
    spread,
    store,
)
from stockflow.engine.runs import ENDED, MAX_COUNT, begin, limit, settle
from stockflow.engine.streams import STREAM_ROWS
from stockflow.engine.workspace import (
    AMOUNT,
    BAD_STATE,
    BOUNDED,
    DRAW,
    FROM,
    NEXT_SAVE,
    ONE_WAY,
    PARTNER,
    PEAK,
    RATE,
    ROW,
    STEP,
    STOPPED,
    TIME,
    TO,
    TOTAL,
    Workspace,
    evaluate,
    evaluate_lane,
    fail,
)

_draw, _thin = link("draw"), link("thin")


def run_steps(k: Workspace) -> int:
    """Entry: carry out every run."""
    lanes = fill_lanes(k)
    while True:
        lanes = see_to_lanes(k, lanes)
        if not lanes:
            return 0
        _remember(k, lanes)
        _draw(k, lanes)
        for block in range(blocks(lanes)):
            _commit(k, block * WIDTH, lanes)


@inline
def blocks(lanes: int) -> int:
    return (lanes + WIDTH - 1) // WIDTH


@inline
def see_to_lanes(k: Workspace, lanes: int) -> int:
    """Bring every lane up to date and ready to move. Returns how many are, or 0 on a halt."""
    evaluate(k, k.now, lanes)
    lane = (lanes - 1) & -WIDTH
    while lane >= 0:  # from the back, so that a lane moved forward has been seen to
        needy = flags(_survey(k, lane) & first_lanes(lanes - lane))
        if needy:
            lanes = _attend(k, lane, needy, lanes)
        lane -= WIDTH
    return 0 if k.halt else lanes


@kernel
def fill_lanes(k: Workspace) -> int:
    lanes = 0
    while lanes < k.lanes and begin(k, lanes):
        lanes += 1
    return lanes


@inline
def _survey(k: Workspace, lane: int) -> Mask:
    """Note the peaks. Returns the lanes that need more than a plain step."""
    rows = k.rows
    for stock in range(k.stock_count):
        value, peak = (
            load(rows, k.stocks[stock, ROW], lane),
            load(rows, k.stocks[stock, PEAK], lane),
        )
        store(rows, k.stocks[stock, PEAK], lane, select(value > peak, value, peak))
    time = load(rows, TIME, lane)
    needy = (time >= load(rows, NEXT_SAVE, lane)) | (time >= k.until)
    needy |= (load(rows, k.alert_row, lane) != 0.0) | (load(rows, k.stop_row, lane) != 0.0)
    if k.resumed:
        needy |= load(rows, STOPPED, lane) != 0.0
    total = spread(0.0)
    for j in range(k.transition_count):
        rate = load(rows, k.transitions[j, RATE], lane)
        total += abs(rate)
        if k.transitions[j, ONE_WAY]:
            needy |= rate < 0.0
    if k.settles:
        needy |= total == 0.0
    return needy | ~(total * k.dt < MAX_COUNT)


@kernel
def _attend(k: Workspace, first: int, needy: int, lanes: int) -> int:
    """See to the needy lanes of a block. Returns how many lanes are still in use."""
    for i in range(WIDTH):
        lane = first + WIDTH - 1 - i
        while needy >> (lane - first) & 1 and settle(k, lane) == ENDED:
            if not begin(k, lane):
                lanes -= 1
                for row in range(len(k.evidence)):
                    k.rows[row, lane] = k.rows[row, lanes]
                for row in range(STREAM_ROWS):
                    k.streams[row, lane] = k.streams[row, lanes]
                break
    return lanes


@inline
def step_length(k: Workspace, lane: int) -> Block:
    return select(load(k.rows, STEP, lane) + 1.0 < k.steps, k.dt, k.last_dt)


@inline
def _remember(k: Workspace, lanes: int) -> None:
    for line in range(k.line_count):
        for lane in range(lanes):
            slot = int(k.rows[STEP, lane]) % k.lines[line, 1]
            k.rows[k.lines[line, 0] + slot, lane] = k.rows[k.lines[line, 2], lane]


@inline
def look_ahead(k: Workspace, lane: int) -> Mask:
    """Put each state's value after the moves in its `ahead` row. Returns who is overdrawn."""
    rows, short = k.rows, first_lanes(0)
    for state in range(k.state_count):
        left = load(rows, k.states[state, ROW], lane)
        gain = spread(0.0)
        for use in range(k.first_use[state], k.first_use[state + 1]):
            moved = load(rows, k.moved + k.uses[use, PARTNER], lane)
            change = moved * load(rows, k.uses[use, AMOUNT], lane)
            left += select(change < 0.0, change, 0.0)
            gain += select(change < 0.0, 0.0, change)
        value = left + gain
        if k.states[state, BOUNDED]:
            short |= left < 0.0
            value = select(value < 0.0, 0.0, value)
        store(rows, k.ahead + state, lane, value)
    return short


@inline
def _commit(k: Workspace, lane: int, lanes: int) -> None:
    rows, live = k.rows, first_lanes(lanes - lane)
    short = flags(look_ahead(k, lane) & live)
    if short or k.case_count:
        for i in range(min(WIDTH, lanes - lane)):
            _adjust(k, lane + i, short >> i & 1)
        look_ahead(k, lane)
    for state in range(k.state_count):
        value = load(rows, k.ahead + state, lane)
        store(rows, k.states[state, ROW], lane, value)
        overflowed = flags(~(abs(value) < k.limits[state]) & live)
        if overflowed:
            fail(k, lane + lowest(overflowed), BAD_STATE, state)
    for j in range(k.transition_count):
        row = k.transitions[j, TOTAL]
        store(rows, row, lane, load(rows, row, lane) + load(rows, k.moved + j, lane))
    step = load(rows, STEP, lane) + 1.0
    time = select(step < k.steps, (k.tick_start + step * k.tick) / k.ticks, k.until)
    store(rows, STEP, lane, step)
    store(rows, FROM, lane, load(rows, TIME, lane))
    store(rows, TIME, lane, time)
    store(rows, TO, lane, time)


@kernel
def lowest(bits: int) -> int:
    i = 0
    while not bits >> i & 1:
        i += 1
    return i


@kernel
def _adjust(k: Workspace, lane: int, short: int) -> None:
    """Apply the borders, then draw each case's own amount and leave their mean."""
    if short:
        if k.thin:
            _thin(k, lane)
        if k.limits_flows:
            limit(k, lane, 1)
    for case in range(k.case_count):
        count, drawn, total = abs(k.rows[k.moved + k.cases[case, 0], lane]), 0.0, 0.0
        while drawn < count and not k.halt:
            k.rows[DRAW, lane] += 1.0
            evaluate_lane(k, k.cases[case, 1], lane)
            total, drawn = total + k.rows[k.cases[case, 2], lane], drawn + 1.0
        k.rows[k.cases[case, 3], lane] = total / max(count, 1.0)
