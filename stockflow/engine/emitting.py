"""Write a small function for one model as LLVM code, by running block arithmetic on stand-ins.

This takes milliseconds, since numba has no part in it. Nothing that a user wrote is emitted: only
row numbers and the codes of operations.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import ir

from stockflow.engine.cache import load_module
from stockflow.engine.interpreter import compute_block, is_quick
from stockflow.engine.kernel import Struct, fields
from stockflow.engine.lanes import select

Code = tuple[tuple[int, ...], ...]  # instructions
Pairs = tuple[tuple[int, int], ...]
REAL, WORD, INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)


_lock = threading.Lock()


def link_emitted(k: Struct, link: str, shape: Any, *details: Any) -> None:
    """Link the entry that `shape.emit` writes. Equal shapes share one, compiled once."""
    with _lock:
        address, k.kept[link] = _compiled(shape, k.kind, *details)
    setattr(k, link, address)


@lru_cache(maxsize=64)
def _compiled(shape: Any, layout: type, *details: Any) -> tuple[int, Any]:
    return load_module(shape.emit(layout, *details))


def can_emit(code: Code, most: int) -> bool:
    return len(code) <= most and all(is_quick(op) for op, *_ in code)


def _operator(on_reals: str, on_bits: str = "", swapped: bool = False) -> Callable[..., Emitted]:
    def emit(self: Emitted, other: Any) -> Emitted:
        pair = self.value, self.like(other)
        method = getattr(self.builder, on_reals if self.value.type.element == REAL else on_bits)
        return Emitted(self.builder, method(*(pair[::-1] if swapped else pair)))

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(self: Emitted, other: Any) -> Emitted:
        compare = self.builder.fcmp_unordered if sign == "!=" else self.builder.fcmp_ordered
        return Emitted(self.builder, compare(sign, self.value, self.like(other)))

    return emit


@dataclass(eq=False)
class Emitted:
    """Stands in for a Block or a Mask, and writes down what is done with it."""

    builder: ir.IRBuilder
    value: ir.Value

    __array_ufunc__ = None  # NumPy's numbers leave the operation to this class
    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", swapped=True)
    __truediv__ = _operator("fdiv")
    __and__, __or__, __xor__ = (_operator("", word) for word in ("and_", "or_", "xor"))
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")
    __lt__, __le__, __gt__, __ge__, __eq__, __ne__ = map(
        _comparison, ("<", "<=", ">", ">=", "==", "!=")
    )

    def __neg__(self) -> Emitted:
        return Emitted(self.builder, self.builder.fneg(self.value))

    def __invert__(self) -> Emitted:
        return Emitted(self.builder, self.builder.not_(self.value))

    def like(self, other: Any, element: ir.Type | None = None) -> ir.Value:
        if isinstance(other, Emitted):
            return other.value
        kind = ir.VectorType(element or self.value.type.element, self.value.type.count)
        return kind(other.item() if isinstance(other, np.generic) else other)

    def select(self, then: Any, otherwise: Any) -> Emitted:
        choices = (self.like(x, REAL) for x in (then, otherwise))
        return Emitted(self.builder, self.builder.select(self.value, *choices))

    def fma(self, factor: Any, term: Any) -> Emitted:
        kind, module = self.value.type, self.builder.module
        name, shape = f"llvm.fma.v{kind.count}f64", ir.FunctionType(kind, [kind] * 3)
        fused = module.globals.get(name) or ir.Function(module, shape, name)
        operands = [self.value, self.like(factor), self.like(term)]
        return Emitted(self.builder, self.builder.call(fused, operands))

    def recast(self) -> Emitted:
        element = WORD if self.value.type.element == REAL else REAL
        kind = ir.VectorType(element, self.value.type.count)
        return Emitted(self.builder, self.builder.bitcast(self.value, kind))

    def flags(self) -> ir.Value:
        packed = self.builder.bitcast(self.value, ir.IntType(self.value.type.count))
        return self.builder.zext(packed, WORD)


class Function:
    """An entry under construction, which works on the first `width` lanes of a Struct's grids."""

    def __init__(self, layout: type, width: int) -> None:
        self.fields, self.width = fields(layout), width
        self.module = ir.Module()
        self.shape = ir.FunctionType(INDEX, [WORD.as_pointer()] * 3 + [WORD] * 3)
        self.function = ir.Function(self.module, self.shape, "entry")
        self.function.attributes.add("nounwind")
        self.result, _, self.struct, self.argument, *_ = self.function.args
        self.builder = ir.IRBuilder(self.function.append_basic_block())

    def word(self, field: str, offset: int = 0) -> ir.Value:
        """A field as it is now, even if another thread writes it."""
        place = self.builder.gep(self.struct, [WORD(self.fields[field][0] + offset)])
        return self.builder.load_atomic(place, "monotonic", 8)

    def real(self, field: str) -> Emitted:
        """A float field, in every lane."""
        kind, number = ir.VectorType(REAL, self.width), self.builder.bitcast(self.word(field), REAL)
        first = self.builder.insert_element(kind(None), number, INDEX(0))
        everywhere = ir.VectorType(INDEX, self.width)(None)
        return Emitted(self.builder, self.builder.shuffle_vector(first, first, everywhere))

    def grid(self, field: str, stride: int) -> Grid:
        element = REAL if self.fields[field][1] is np.float64 else WORD
        start = self.builder.inttoptr(self.word(field), element.as_pointer())
        return Grid(self.builder, start, stride, ir.VectorType(element, self.width))

    def call(self, link: str, first: ir.Value, second: ir.Value) -> None:
        entry = self.builder.inttoptr(self.word(link), self.shape.as_pointer())
        self.builder.call(entry, [self.result, self.result, self.struct, first, second, WORD(0)])

    def give(self, value: ir.Value) -> None:
        self.builder.store(value, self.result)
        self.builder.ret(INDEX(0))


@dataclass
class Grid:
    builder: ir.IRBuilder
    start: ir.Value
    stride: int
    kind: ir.VectorType

    def _place(self, row: int) -> ir.Value:
        place = self.builder.gep(self.start, [WORD(row * self.stride)])
        return self.builder.bitcast(place, self.kind.as_pointer())

    def __getitem__(self, row: int) -> Emitted:
        return Emitted(self.builder, self.builder.load(self._place(row), align=8))

    def __setitem__(self, row: int, block: Emitted) -> None:
        self.builder.store(block.value, self._place(row), align=8)


class Values(dict[int, Emitted]):
    """Rows as they stand. Any that has not been written here is read from memory."""

    def __init__(self, rows: Grid) -> None:
        self.rows = rows

    def __missing__(self, row: int) -> Emitted:
        return self.rows[row]

    def compute(self, code: Code) -> None:
        for op, target, *operands in code:
            self[target] = compute_block(op, *(self[row] for row in operands))


def raise_peaks(values: Values, peaks: Pairs) -> None:
    for row, peak in peaks:
        values[peak] = select(values[row] > values[peak], values[row], values[peak])
