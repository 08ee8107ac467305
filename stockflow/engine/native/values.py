"""Stand-ins for numbers and blocks of lanes. Whatever is done with one is written as LLVM code."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

WORD, INDEX, POINTER = ir.IntType(64), ir.IntType(32), ir.PointerType()
# Mixed operands take the later of their elements. BITS is an integer with no sign, and SINGLE is a
# float of 32 bits.
BOOL, INT, BITS, REAL, SINGLE = range(5)
_TYPES = ir.IntType(1), WORD, WORD, ir.DoubleType(), ir.FloatType()

_builder: ContextVar[ir.IRBuilder] = ContextVar("builder")
builder = _builder.get


class _Width(int):
    """Kernels read this as the width that they are being translated for."""


WIDTH = _Width(16)  # several registers wide, so that the processor has work to overlap
width: ContextVar[int] = ContextVar("width", default=int(WIDTH))


@contextmanager
def building(function: ir.Function) -> Iterator[ir.IRBuilder]:
    """Have stand-ins write into this function."""
    function.attributes.add("nounwind")
    token = _builder.set(ir.IRBuilder(function.append_basic_block()))
    try:
        yield builder()
    finally:
        _builder.reset(token)


class Kind(NamedTuple):
    element: int
    lanes: int = 0  # 0 for a single number

    @property
    def type(self) -> ir.Type:
        element = _TYPES[self.element]
        return ir.VectorType(element, self.lanes) if self.lanes else element

    def __call__(self, value: Any) -> Value:
        """The value as this kind: converted, and spread over the lanes."""
        if not isinstance(value, Value):
            number = float(value) if self.element >= REAL else int(value)
            return Value(self, self.type([number] * self.lanes if self.lanes else number))
        (element, lanes), code, b = value.kind, value.llvm, builder()
        to = Kind(self.element, lanes).type
        if self.element == BOOL and element != BOOL:
            code = (value != 0).llvm
        elif {element, self.element} == {REAL, SINGLE}:
            code = (b.fptrunc if element == REAL else b.fpext)(code, to)
        elif element >= REAL > self.element:
            code = b.fptosi(code, to)
        elif self.element >= REAL > element:
            code = (b.sitofp if element == INT else b.uitofp)(code, to)
        elif element == BOOL != self.element:
            code = b.zext(code, to)
        if lanes != self.lanes:
            assert not lanes, "a block is not one number"
            first = b.insert_element(self.type(None), code, INDEX(0))
            code = b.shuffle_vector(first, first, ir.VectorType(INDEX, self.lanes)(None))
        return Value(self, code)


def kind_of(*values: Any, least: int = BOOL) -> Kind:
    """The narrowest kind that holds them all."""
    kinds = [
        value.kind if isinstance(value, Value) else Kind(_ELEMENTS[type(value)]) for value in values
    ]
    return Kind(max(least, *(k.element for k in kinds)), max(k.lanes for k in kinds))


_ELEMENTS = {bool: BOOL, int: INT, _Width: INT, np.uint64: BITS, float: REAL, np.float64: REAL}


def _operator(on_integers: str, on_reals: str = "", least: int = INT) -> tuple[Any, Any]:
    """An operator's method, and its reflection."""

    def write(left: Any, right: Any) -> Value:
        kind = kind_of(left, right, least=least)
        word = on_reals if kind.element >= REAL else on_integers
        word = "lshr" if (word, kind.element) == ("ashr", BITS) else word
        return Value(kind, getattr(builder(), word)(kind(left).llvm, kind(right).llvm))

    return write, lambda right, left: write(left, right)


def _comparison(sign: str) -> Callable[..., Any]:
    def write(left: Value, right: Any) -> Value:
        kind, b = kind_of(left, right, least=INT), builder()
        on_reals = b.fcmp_unordered if sign == "!=" else b.fcmp_ordered
        compare = {INT: b.icmp_signed, BITS: b.icmp_unsigned}.get(kind.element, on_reals)
        return Value(Kind(BOOL, kind.lanes), compare(sign, kind(left).llvm, kind(right).llvm))

    return write


@dataclass(eq=False)
class Value:
    """Operators mean what they do in Python, but // and % take only integers of 0 or more.

    Nothing is fused or reordered, so a run gives the same bits in any lane and on any processor.
    """

    kind: Kind
    llvm: ir.Value

    __array_ufunc__ = None  # NumPy's numbers leave the operation to this class
    __add__, __radd__ = _operator("add", "fadd")
    __sub__, __rsub__ = _operator("sub", "fsub")
    __mul__, __rmul__ = _operator("mul", "fmul")
    __truediv__, __rtruediv__ = _operator("", "fdiv", REAL)
    __floordiv__, __rfloordiv__ = _operator("sdiv")
    __mod__, __rmod__ = _operator("srem")
    __and__, __rand__ = _operator("and_", least=BOOL)
    __or__, __ror__ = _operator("or_", least=BOOL)
    __xor__, __rxor__ = _operator("xor", least=BOOL)
    __lshift__, __rlshift__ = _operator("shl")
    __rshift__, __rrshift__ = _operator("ashr")
    __lt__, __le__, __gt__, __ge__, __eq__, __ne__ = map(
        _comparison, ("<", "<=", ">", ">=", "==", "!=")
    )

    def __neg__(self) -> Value:
        return Value(self.kind, builder().fneg(self.llvm)) if self.kind[0] >= REAL else 0 - self

    def __invert__(self) -> Value:
        return Value(self.kind, builder().not_(self.llvm))

    def __abs__(self) -> Value:
        return intrinsic("fabs", self) if self.kind[0] >= REAL else select(self < 0, -self, self)

    def __bool__(self) -> bool:
        raise TypeError("Only a function marked @kernel or @inline can branch on a value.")


def select(test: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, with no branch."""
    lanes = kind_of(test, then, otherwise).lanes
    kind, test = Kind(kind_of(then, otherwise).element, lanes), Kind(BOOL, lanes)(test)
    return Value(kind, builder().select(test.llvm, kind(then).llvm, kind(otherwise).llvm))


def intrinsic(name: str, *args: Any) -> Value:
    """One of LLVM's own functions on floats."""
    kind = kind_of(*args, least=REAL)
    lanes = f"v{kind.lanes}" if kind.lanes else ""
    return call(f"llvm.{name}.{lanes}f{64 if kind.element == REAL else 32}", kind, *args)


def call(name: str, kind: Kind, *args: Any) -> Value:
    """A function of its arguments alone, which are all of one kind with its result."""
    module = builder().module
    if name not in module.globals:
        function = ir.Function(module, ir.FunctionType(kind.type, [kind.type] * len(args)), name)
        function.attributes.add("readnone")
        function.attributes.add("nounwind")
    return Value(kind, builder().call(module.globals[name], [kind(arg).llvm for arg in args]))
