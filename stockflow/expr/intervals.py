"""Interval rules: given ranges for a function's arguments, a range that holds its value.

The ends of a range are expressions. A range may be wider than the truth, never narrower, and it
closes on the value as the arguments' ranges close.
"""

import math
from collections.abc import Callable, Iterable
from functools import reduce

from stockflow.expr.tree import INFINITY, ZERO, Expr, call, number, where

Range = tuple[Expr, Expr]
Rule = Callable[..., Range]


def hull(values: Iterable[Expr]) -> Range:
    distinct = list(dict.fromkeys(values))
    return (
        reduce(lambda a, b: call("min", a, b), distinct),
        reduce(lambda a, b: call("max", a, b), distinct),
    )


def _clip(x: Expr, low: Expr, high: Expr) -> Expr:
    x = x if low is -INFINITY else call("max", x, low)
    return x if high is INFINITY else call("min", x, high)


def _holds_zero(x: Range) -> Expr:
    return call("and", call("less_equal", x[0], 0), call("greater_equal", x[1], 0))


def _unbounded_if(test: Expr, x: Range) -> Range:
    return where(test, -INFINITY, x[0]), where(test, INFINITY, x[1])


def monotone(op: str, *signs: int, domain: tuple[float, float] = (-math.inf, math.inf)) -> Rule:
    """For a function that only rises (+1) or only falls (-1) with each argument."""

    def rule(*args: Range) -> Range:
        low, high = map(number, domain)
        ends = zip(*(x[::sign] for x, sign in zip(args, signs, strict=True)), strict=True)
        least, most = (call(op, *(_clip(x, low, high) for x in end)) for end in ends)
        return least, most

    return rule


def valley(op: str, bottom: float = 0) -> Rule:
    """For a function that falls to one minimum and rises after it."""
    return lambda x: (call(op, _clip(number(bottom), *x)), hull(call(op, end) for end in x)[1])


def wave(op: str, crest: float) -> Rule:
    def rule(x: Range) -> Range:
        low, high = hull(call(op, end) for end in x)
        trough = _passes(x, crest + math.pi, math.tau)
        return where(trough, -1, low), where(_passes(x, crest, math.tau), 1, high)

    return rule


def _passes(x: Range, point: float, period: float) -> Expr:
    low, high = (call("floor", (end - point) / period) for end in x)
    return call("not_equal", low, high)


def tangent(x: Range) -> Range:
    return _unbounded_if(_passes(x, math.pi / 2, math.pi), monotone("tan", 1)(x))


def product(a: Range, b: Range) -> Range:
    return hull(x * y for x in a for y in b)


def quotient(a: Range, b: Range) -> Range:
    corners = hull(call("divide", x, y) for x in a for y in b)
    return corners if b[0] is b[1] else _unbounded_if(_holds_zero(b), corners)


def power(a: Range, b: Range) -> Range:
    bases = [a[0]] if a[0] is a[1] else [*a, _clip(ZERO, *a)]
    corners = hull(call("power", x, y) for x in bases for y in b)
    return _unbounded_if(call("and", _holds_zero(a), call("less", b[0], 0)), corners)


def modulo(a: Range, b: Range) -> Range:
    low, high = (call("mod", end, b[0]) for end in a)
    within_period = call("less", a[1] - a[0], call("abs", b[0]) / 2)
    unbroken = call("and", within_period, call("less_equal", low, high))
    widest = hull([ZERO, *b])
    if b[0] is not b[1]:
        turns = monotone("floor", 1)(quotient(a, b))
        unbroken, taken = call("equal", *turns), product(turns, b)
        low, high = a[0] - taken[1], a[1] - taken[0]
    return where(unbroken, low, widest[0]), where(unbroken, high, widest[1])


def equal(a: Range, b: Range) -> Range:
    surely = call("and", call("equal", a[0], b[1]), call("equal", a[1], b[0]))
    return surely, call("and", call("less_equal", a[0], b[1]), call("less_equal", b[0], a[1]))


def negation(x: Range) -> Range:
    return equal(x, (ZERO, ZERO))


def connective(op: str) -> Rule:
    return lambda a, b: monotone(op, 1, 1)(negation(negation(a)), negation(negation(b)))


def choice(test: Range, a: Range, b: Range) -> Range:
    never, maybe_not = negation(test)
    either = call("min", a[0], b[0]), call("max", a[1], b[1])
    low, high = (where(never, b[i], where(maybe_not, either[i], a[i])) for i in (0, 1))
    return low, high
