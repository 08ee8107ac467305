"""Spread delayed stocks over sub-stages, and split the flows that touch them."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from stockflow.errors import StockflowError
from stockflow.expr.tree import ONE, ZERO, Expr, call, is_positive, name, total, where
from stockflow.system.network import Network, Sojourn, Stages, State

MAX_SUB_STAGES = 5000
MAX_SPLIT = 20_000


@dataclass(frozen=True)
class Phase:
    mean: Expr
    entry: Expr
    last: bool


@dataclass(frozen=True)
class Move:
    """One way for a flow to act: its rate, whom it has taken so far, and what it changes."""

    rate: Expr
    taken: tuple[str, ...] = ()
    given: tuple[tuple[str, Expr], ...] = ()

    def changes(self) -> dict[str, Expr]:
        net: dict[str, Expr] = {}
        for state, amount in (*((state, -ONE) for state in self.taken), *self.given):
            net[state] = net.get(state, ZERO) + amount
        return {state: amount for state, amount in net.items() if amount is not ZERO}


def _phases(sojourn: Sojourn) -> list[Phase]:
    phases = []
    for weight, terms in sojourn.branches:
        means = [term.scale for term in terms for _ in range(int(term.shape))]  # type: ignore[arg-type]
        for i, mean in enumerate(means):
            phases.append(Phase(mean, ZERO if i else weight, i == len(means) - 1))
    return phases


def spread(network: Network, stock: str, sojourns: list[Sojourn]) -> list[tuple[str, Move, bool]]:
    """Replace a stock's state by sub-stages: one for each combination of its delays' phases.

    Returns each move out of a sub-stage, with its flow and whether it leaves the stock.
    """
    chains = [_phases(sojourn) for sojourn in sojourns]
    count = math.prod(map(len, chains))
    if count > MAX_SUB_STAGES:
        raise StockflowError(
            f"Stock '{stock}': its delays need {count:,} sub-stages, and the limit is "
            f"{MAX_SUB_STAGES:,}. Use fewer stages, or method='micro'."
        )
    places = list(itertools.product(*(range(len(chain)) for chain in chains)))
    keys = {p: f"{stock}`stage {i + 1}" if count > 1 else stock for i, p in enumerate(places)}
    entry = {
        p: math.prod((c[i].entry for c, i in zip(chains, p, strict=True)), start=ONE)
        for p in places
    }
    arriving, stay = dict(entry), {}
    moves = []
    for place, key in keys.items():
        phases = [chain[i] for chain, i in zip(chains, place, strict=True)]
        # The mean time that a newcomer spends here gives the steady spread over sub-stages.
        stay[place] = name(f"{key}`stay")
        network.formulas[stay[place].value] = arriving[place] / total(1 / p.mean for p in phases)
        for axis, (phase, sojourn) in enumerate(zip(phases, sojourns, strict=True)):
            rate = name(key) / phase.mean
            if phase.last:
                moves += [(f, Move(rate * s, (key,)), True) for f, s in sojourn.shares.items()]
            else:
                onward = (*place[:axis], place[axis] + 1, *place[axis + 1 :])
                arriving[onward] += stay[place] / phase.mean
                move = Move(rate, (key,), ((keys[onward], ONE),))
                moves.append((next(iter(sojourn.shares)), move, False))
    start = entry
    if network.model.stocks[stock].part_way:
        network.formulas[f"{stock}`stay"] = total(stay.values()) if count > 1 else ONE
        start = {place: stay[place] / name(f"{stock}`stay") for place in places}
    if count > 1:
        whole: State = network.states.pop(stock)
        for place, key in keys.items():
            network.states[key] = replace(whole, initial=name(stock) * start[place])
        network.formulas[stock] = total(map(name, keys.values()))
        network.stages[stock] = Stages([*keys.values()], [*entry.values()], [*start.values()])
    network.phases[stock] = [*{phase.mean: None for chain in chains for phase in chain}]
    return moves


def apply(network: Network, move: Move, amounts: list[tuple[str, Expr]]) -> list[Move]:
    """Add changes of stocks to a move, splitting it by the sub-stages it takes from and enters."""
    moves = [move]
    for stock, amount in sorted(amounts, key=lambda pair: not _is_negative(pair[1])):
        stages = network.stages.get(stock)
        if stages is None or not network.model.stocks[stock].whole:
            given = _parts(stock, stages, amount)
            moves = [replace(m, given=(*m.given, *given)) for m in moves]
            continue
        if amount.op != "number" or abs(amount.value) > MAX_SPLIT:
            raise StockflowError(
                f"'{stock}' has a delay, so what `also` adds to it must be a plain whole number "
                f"of at most {MAX_SPLIT:,}."
            )
        if amount.value > 0 and ONE in stages.entry:
            first = stages.states[stages.entry.index(ONE)]
            moves = [replace(m, given=(*m.given, (first, amount))) for m in moves]
            continue
        split = _take if amount.value < 0 else _enter
        for _ in range(abs(int(amount.value))):
            parts = (part for m in moves for part in split(m, stock, stages))
            moves = list(itertools.islice(parts, MAX_SPLIT + 1))
            if len(moves) > MAX_SPLIT:
                raise StockflowError(
                    f"it splits over {MAX_SPLIT:,} ways among sub-stages. Use fewer stages, or "
                    "method='micro'."
                )
    return moves


def _is_negative(amount: Expr) -> bool:
    return amount.op == "number" and amount.value < 0


def _share(part: Expr, whole: Expr) -> Expr:
    return where(is_positive(whole), part / whole, 0)


def _parts(stock: str, stages: Stages | None, amount: Expr) -> list[tuple[str, Expr]]:
    if stages is None:
        return [(stock, amount)]
    adding = is_positive(amount)
    return [
        (key, amount * where(adding, entry, _share(name(key), name(stock))))
        for key, entry in zip(stages.states, stages.entry, strict=True)
    ]


def _take(move: Move, stock: str, stages: Stages) -> Iterator[Move]:
    gone = [key for key in move.taken if key in stages.states]
    for key in stages.states:
        left = call("max", name(key) - gone.count(key), 0) if key in gone else name(key)
        rate = move.rate * _share(left, name(stock) - len(gone))
        yield replace(move, rate=rate, taken=(*move.taken, key))


def _enter(move: Move, stock: str, stages: Stages) -> Iterator[Move]:
    for key, chance in zip(stages.states, stages.entry, strict=True):
        if chance is not ZERO:
            yield Move(move.rate * chance, move.taken, (*move.given, (key, ONE)))
