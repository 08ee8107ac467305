"""Imported formulas as a user would have typed them."""

import math

from stockflow.expr.printing import to_text
from stockflow.expr.tree import Expr


def literal(tree: Expr) -> float | str:
    """A finite number as itself, with no point if it is whole. Anything else as text."""
    if tree.op != "number" or not math.isfinite(tree.value):
        return to_text(tree)
    return int(tree.value) if tree.value.is_integer() and abs(tree.value) < 1e15 else tree.value
