"""Graphical functions."""

import math
from itertools import pairwise
from xml.etree.ElementTree import Element

from stockflow.errors import StockflowError, unknown, warn
from stockflow.expr.lookup import Shape
from stockflow.formats.xmile.markup import flag_in, number_in, only, text_of
from stockflow.model.elements import Lookup, validate

SHAPES: dict[str, Shape] = {
    "continuous": "linear",
    "extrapolate": "extrapolate",
    "discrete": "step",
}


def read_curve(gf: Element, owner: str) -> Lookup:
    discrete = flag_in(gf.get("discrete", "false"), "discrete")  # the spelling before version 1.0
    kind = gf.get("type", "discrete" if discrete else "continuous").lower()
    if kind not in SHAPES:
        raise unknown("type of graphical function", kind, SHAPES)
    y = _points(gf, "ypts")
    x = _points(gf, "xpts") or _spread(only(gf, "xscale"), len(y))
    if not y or len(x) != len(y):
        raise StockflowError(
            f"its graphical function has {len(x)} x and {len(y)} y values. Give <ypts>, and "
            "either as many <xpts> or an <xscale>."
        )
    if any(after < before for before, after in pairwise(x)):
        warn(f"The x values of the graphical function '{owner}' do not rise. They were sorted.")
        x, y = map(list, zip(*sorted(zip(x, y, strict=True), key=lambda p: p[0]), strict=True))
    for i in reversed(range(len(x) - 1)):  # a repeated x is a jump
        x[i] = min(x[i], math.nextafter(x[i + 1], -math.inf) if x[i + 1] else -1e-150)
    return validate(Lookup, "its graphical function", {"x": x, "y": y, "shape": SHAPES[kind]})


def _points(gf: Element, tag: str) -> list[float]:
    element = only(gf, tag)
    if element is None:
        return []
    separator = element.get("sep", ",") or None  # white space
    items = text_of(element).removesuffix(separator or "").split(separator)
    return [number_in(item.strip(), f"a value in <{tag}>") for item in items if items != [""]]


def _spread(scale: Element | None, count: int) -> list[float]:
    if scale is None:
        return []
    low, high = (number_in(scale.get(end, ""), f"the {end} of <xscale>") for end in ("min", "max"))
    if count > 1 and high <= low:
        raise StockflowError(f"its <xscale> runs from {low:g} to {high:g}. It must rise.")
    return [low + (high - low) * i / max(count - 1, 1) for i in range(count)]
