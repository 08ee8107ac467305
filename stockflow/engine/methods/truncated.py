"""Solari and Natiello's Poisson approximation: self-consistent means, and the tail on the border.

Each flow moves min(Po[Λ], V), where V is the most events it has room for. Over the step,
dΛ/dt is the mean of its intensity under those same laws, given that it is not on its own border.
That mean is taken to second order, which is exact for intensities up to quadratic. Each flow's V
is set from the start of the step, and flows that share a stock are then thinned as usual.
"""

import math

from stockflow.engine.kernel import Ints, inline, kernel
from stockflow.engine.lanes import (
    WIDTH,
    first_lanes,
    flags,
    floor,
    load,
    select,
    spread,
    sqrt,
    store,
)
from stockflow.engine.method import Method
from stockflow.engine.moves import draw_poissons, trial_rate
from stockflow.engine.planning import Planner
from stockflow.engine.step_plans import plan_steps
from stockflow.engine.stepper import blocks, step_length
from stockflow.engine.workspace import FROM, RATE, TIME, Workspace, evaluate
from stockflow.errors import StockflowError, about
from stockflow.expr.calculus import derivative
from stockflow.expr.tree import (
    INFINITY,
    ZERO,
    Expr,
    call,
    is_positive,
    name,
    names_in,
    substitute,
    total,
    walk,
    where,
)
from stockflow.system.network import Network, Transition, case_mean

# The rows of each transition: the moments of its count, overall and off its border, then scratch.
_MOMENTS = ("mean", "variance", "inner mean", "inner variance")
_MEAN, _VARIANCE, _INNER_MEAN, _INNER_VARIANCE, _TRIAL, _SUM, _ROWS = range(7)
_MAX_PARTS = 64.0
_MAX_WORK = 3_000_000


class Truncated(Workspace):
    first_row: int
    parts_row: int
    rooms: Ints  # by transition, the row of V
    mean_rates: Ints
    averaging: int  # the routine for those


def draw(k: Truncated, lanes: int) -> int:
    """Solve for Λ in the `moved` rows, by Runge–Kutta steps over equal parts of the step."""
    for part in range(_begin(k, lanes)):
        for stage in range(4):
            _set_moments(k, lanes, part + (stage + 1) // 2 / 2)
            evaluate(k, k.averaging, lanes)
            _gather(k, lanes, part, stage)
    draw_poissons(k, lanes)
    for block in range(blocks(lanes)):
        lane = block * WIDTH
        store(k.rows, TIME, lane, load(k.rows, FROM, lane))
        for j in range(k.transition_count):
            count, room = load(k.rows, k.moved + j, lane), load(k.rows, k.rooms[j], lane)
            store(k.rows, k.moved + j, lane, select(count > room, room, count))
    return 0


@inline
def _begin(k: Truncated, lanes: int) -> int:
    """Give each lane enough parts that none takes over a quarter of a stock. Returns the most."""
    for block in range(blocks(lanes)):
        lane = block * WIDTH
        parts = spread(1.0)
        for j in range(k.transition_count):
            asked = load(k.rows, k.transitions[j, RATE], lane) * step_length(k, lane)
            room = load(k.rows, k.rooms[j], lane)
            needed = select(room > 0.0, floor(4.0 * asked / room) + 1.0, 1.0)
            parts = select(needed > parts, needed, parts)
            store(k.rows, k.moved + j, lane, spread(0.0))
            store(k.rows, k.first_row + _ROWS * j + _TRIAL, lane, spread(0.0))
        store(k.rows, k.parts_row, lane, select(parts < _MAX_PARTS, parts, _MAX_PARTS))
        store(k.rows, FROM, lane, load(k.rows, TIME, lane))
    most = 1.0
    for lane in range(lanes):
        most = max(most, k.rows[k.parts_row, lane])
    return int(most)


@inline
def _set_moments(k: Truncated, lanes: int, parts_gone: float) -> None:
    rows = k.rows
    for block in range(blocks(lanes)):
        lane = block * WIDTH
        gone = parts_gone / load(rows, k.parts_row, lane)
        time = load(rows, FROM, lane) + select(gone < 1.0, gone, 1.0) * step_length(k, lane)
        store(rows, TIME, lane, time)
        for j in range(k.transition_count):
            first = k.first_row + _ROWS * j
            mean = load(rows, first + _TRIAL, lane)
            for moment in range(4):
                store(rows, first + moment, lane, mean)
            near = load(rows, k.rooms[j], lane) < mean + 5.0 * sqrt(mean) + 5.0
            bits = flags(near & (mean > 0.0) & first_lanes(lanes - lane))
            for i in range(WIDTH if bits else 0):
                if bits >> i & 1:
                    _truncate(k, first, lane + i, rows[k.rooms[j], lane + i])


@kernel
def _truncate(k: Truncated, first: int, lane: int, room: float) -> None:
    mean, top = k.rows[first + _TRIAL, lane], room - 1.0
    ratio, term, n = 1.0, 1.0, top  # cdf(top) / pmf(top), summed downwards
    while n > 0.0 and term > 1e-16 * ratio:
        term *= n / mean
        ratio, n = ratio + term, n - 1.0
    if ratio > 1e12:
        return
    inside = min(1.0, ratio * math.exp(top * math.log(mean) - mean - math.lgamma(room)))
    inner = mean * (1.0 - 1.0 / ratio)
    spread_inside = max(0.0, inner - mean / ratio * (top - inner))
    k.rows[first + _INNER_MEAN, lane], k.rows[first + _INNER_VARIANCE, lane] = inner, spread_inside
    k.rows[first + _MEAN, lane] = room - inside * (room - inner)
    k.rows[first + _VARIANCE, lane] = inside * (
        spread_inside + (1.0 - inside) * (room - inner) ** 2
    )


@inline
def _gather(k: Truncated, lanes: int, part: int, stage: int) -> None:
    rows = k.rows
    for block in range(blocks(lanes)):
        lane = block * WIDTH
        parts = load(rows, k.parts_row, lane)
        length = select(parts > part, step_length(k, lane) / parts, 0.0)
        for j in range(k.transition_count):
            first = k.first_row + _ROWS * j
            amount = trial_rate(k, j, k.mean_rates[j], lane, lanes) * length
            amount = select(load(rows, k.rooms[j], lane) > 0.0, amount, 0.0)
            so_far = amount * (1 / 3 if 0 < stage < 3 else 1 / 6)
            if stage:
                so_far += load(rows, first + _SUM, lane)
            store(rows, first + _SUM, lane, so_far)
            trial = so_far if stage == 3 else amount * (1.0 if stage == 2 else 0.5)
            trial += load(rows, k.moved + j, lane)
            store(rows, first + _TRIAL, lane, trial)
            if stage == 3:
                store(rows, k.moved + j, lane, trial)


def _room(network: Network, t: Transition) -> Expr:
    room = INFINITY
    for key, amount in t.changes.items():
        gives = amount.op == "number" and amount.value >= 0
        if t.stochastic and network.states[key].non_negative and not gives:
            most = where(is_positive(-amount), call("floor", name(key) / -amount), INFINITY)
            room = most if room is INFINITY else call("min", room, most)
    return room


def _mean_rates(planner: Planner) -> list[Expr]:
    network = planner.network
    moments = [[name(f"`{j} {m}") for m in _MOMENTS] for j in range(len(network.transitions))]
    steps = [_steps(network, t) for t in network.transitions]
    changers: dict[str, list[int]] = {key: [] for key in network.states}
    for j, step in enumerate(steps):
        for key in step:
            changers[key].append(j)
    for key, group in changers.items():
        moved = total(steps[j][key] * moments[j][_MEAN] for j in group)
        planner.program.formulas[f"{key}`mean"] = name(key) + moved

    rates, work = [], 0
    for j, rate in enumerate(network.inline(*(t.rate for t in network.transitions))):
        read = [key for key in names_in(rate) if key in network.states]
        sources = sorted(
            {i for key in read for i in changers[key] if network.transitions[i].stochastic}
        )
        work += len(sources) * sum(1 for _ in walk(rate))
        if work > _MAX_WORK:
            raise StockflowError(
                "Too many flows act on one another for method='truncated'. Use 'midpoint'."
            )
        with about(network.label(network.transitions[j].flow)):
            bends = [(i, derivative(derivative(rate, steps[i]), steps[i])) for i in sources]
        extra = total(b * moments[i][_INNER_VARIANCE if i == j else _VARIANCE] for i, b in bends)
        # Roots and logarithms have no second derivative at 0: there the first order must serve.
        extra = where(call("less", call("abs", extra), INFINITY), extra, 0) if extra.args else extra
        shift = moments[j][_INNER_MEAN] - moments[j][_MEAN]
        centre = {key: name(f"{key}`mean") + steps[j].get(key, ZERO) * shift for key in read}
        centre |= {
            k: call("max", x, 0) for k, x in centre.items() if network.states[k].non_negative
        }
        rates.append(substitute(rate + 0.5 * extra, centre))
    return rates


def _steps(network: Network, t: Transition) -> dict[str, Expr]:
    with about(network.label(t.flow)):
        return {key: case_mean(amount) for key, amount in t.changes.items()}


def prepare(planner: Planner) -> None:
    network, program = planner.network, planner.program
    planner.fields["first_row"] = program.size
    for j in range(len(network.transitions)):
        for moment in _MOMENTS:
            program.input(f"`{j} {moment}")
        program.reserve(_ROWS - len(_MOMENTS))
    rooms = [program.stable_row(_room(network, t)) for t in network.transitions]
    rates = [program.stable_row(rate) for rate in _mean_rates(planner)]
    planner.now += rooms
    planner.fields.update(rooms=rooms, mean_rates=rates, averaging=program.routine_for(rates))
    planner.fields["parts_row"] = program.reserve()
    planner.plan.layout = Truncated
    plan_steps(planner, draw)


METHOD = Method("truncated", "Poisson draws with self-consistent means, cut at the border", prepare)
