"""XMILE's functions, in terms of stockflow's."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from stockflow.expr.tree import DT, INFINITY, ONE, TIME, ZERO, Expr, call, number, total, where


class Builtin(NamedTuple):
    least: int  # arguments
    most: int
    build: Callable[..., Expr]
    seeded: bool = False  # its last argument, if all are given, is a seed
    repeats: bool = False  # it reads an argument more than once


def _same(op: str, least: int = 1, most: int | None = None) -> Builtin:
    return Builtin(least, most or least, partial(call, op))


def _random(op: str, count: int) -> Builtin:
    return Builtin(count, count + 1, partial(call, op), seeded=True)


def _constant(value: Expr) -> Builtin:
    return Builtin(0, 0, lambda: value)


def _wave(op: str) -> Builtin:
    return Builtin(2, 2, lambda height, period: height * call(op, 2 * math.pi * TIME / period))


def _forecast(x: Expr, time: Expr, horizon: Expr, *initial: Expr) -> Expr:
    return x * (1 + call("trend", x, time, *initial) * horizon)


START = call("initial", TIME)

# The functions that have one name here and there, and take the same arguments.
PLAIN = {word: word for word in ("abs", "cos", "exp", "sin", "sqrt", "tan")}
PLAIN |= {"arccos": "acos", "arcsin": "asin", "arctan": "atan", "ln": "log"}

BUILTINS: dict[str, Builtin] = {
    **{word: _same(op) for word, op in PLAIN.items()},
    "int": _same("floor"),
    "log10": _same("log10"),
    "mod": _same("mod", 2),
    "inf": _constant(INFINITY),
    "pi": _constant(number(math.pi)),
    "exprnd": _random("random_exponential", 1),
    "lognormal": _random("random_lognormal", 2),
    "normal": _random("random_normal", 2),
    "poisson": _random("random_poisson", 1),
    "random": _random("random_uniform", 2),
    "delay": _same("delay_fixed", 2, 3),
    "delay1": _same("delay1", 2, 3),
    "delay3": _same("delay3", 2, 3),
    "delayn": _same("delayn", 3, 4),
    "forcst": Builtin(3, 4, _forecast, repeats=True),
    "smth1": _same("smooth", 2, 3),
    "smth3": _same("smooth3", 2, 3),
    "smthn": _same("smoothn", 3, 4),
    "trend": _same("trend", 2, 3),
    "pulse": _same("pulse", 2, 3),
    "ramp": _same("ramp", 2, 3),
    "step": _same("step", 2),
    "dt": _constant(DT),
    "starttime": _constant(START),
    "time": _constant(TIME),
    "init": _same("initial"),
    "previous": Builtin(1, 2, lambda x, first=ZERO: call("delay_fixed", x, DT, first)),
    "if_then_else": _same("where", 3),
    # Beyond the standard, from Stella and Vensim
    **{word: _same(word) for word in ("sinh", "cosh", "tanh")},
    "safediv": _same("safe_divide", 2, 3),
    "xidz": _same("safe_divide", 3),
    "zidz": _same("safe_divide", 2),
    "gammaln": _same("log_gamma"),
    "log": Builtin(2, 2, lambda x, base: call("log", x) / call("log", base)),
    "percent": Builtin(1, 1, lambda x: 100 * x),
    "round": Builtin(1, 1, lambda x: call("floor", x + 0.5)),
    "sinwave": _wave("sin"),
    "coswave": _wave("cos"),
    "integer": _same("trunc"),
    "modulo": _same("fmod", 2),
    "initial_time": _constant(START),
    "time_step": _constant(DT),
    "saveper": _constant(DT),
}

# Files that come from Vensim keep its meaning of these: it rounds towards zero, and fixes a
# delay's length at the start.
VENSIM: dict[str, Builtin] = {
    "int": BUILTINS["integer"],
    "mod": BUILTINS["modulo"],
    "delay": Builtin(2, 3, lambda x, lag, *first: call("delay_fixed", x, _fixed(lag), *first)),
}


def _fixed(lag: Expr) -> Expr:
    return lag if lag.op == "number" else call("initial", lag)


def _mean(items: list[Expr]) -> Expr:
    return total(items) / len(items)


def _extreme(op: str, items: list[Expr]) -> Expr:
    return call(op, *items) if items[1:] else items[0]


def deviation(items: list[Expr], mean: Expr) -> Expr:
    return call("sqrt", _mean([(item - mean) ** 2 for item in items]))


def ranked(items: list[Expr], rank: Expr, ties: list[Expr]) -> Expr:
    """The place, from 1, of the item that has a rank. Ties go by `ties`, and then by place."""

    def ahead(j: int, i: int) -> Expr:
        op = "less_equal" if j < i else "less"
        if not ties:
            return call(op, items[j], items[i])
        tied = call("equal", items[j], items[i])
        return where(tied, call(op, ties[j], ties[i]), call("less", items[j], items[i]))

    places = range(len(items))
    ranks = [total([ONE, *(ahead(j, i) for j in places if j != i)]) for i in places]
    return total((i + 1) * call("equal", ranks[i], rank) for i in places)


# Functions of all the elements of their arguments.
REDUCERS: dict[str, Callable[[list[Expr]], Expr]] = {
    "sum": total,
    "prod": lambda items: math.prod(items, start=ONE),
    "mean": _mean,
    "min": partial(_extreme, "min"),
    "max": partial(_extreme, "max"),
    "size": lambda items: number(len(items)),
}
