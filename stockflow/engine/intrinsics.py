"""Teach numba the types that kernels use: Structs, their arrays, and blocks of lanes."""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global, signature
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from stockflow.engine import kernel, lanes
from stockflow.engine.lanes import WIDTH

WORD, INDEX = ir.IntType(64), ir.IntType(32)


class StructType(types.Type):
    def __init__(self, layout: type) -> None:
        self.layout = layout
        super().__init__(f"{layout.__module__}.{layout.__name__}")


class ViewType(types.Type):
    """A pointer, and either a length or the distance between rows."""

    def __init__(self, dtype: Any, dimensions: int) -> None:
        self.dtype, self.dimensions = dtype, dimensions
        super().__init__(f"View{dimensions}{dtype}")


class BlockType(types.Type):
    def __init__(self, dtype: Any, element: ir.Type) -> None:
        self.dtype, self.vector = dtype, ir.VectorType(element, WIDTH)
        super().__init__(f"Block{dtype}")


FLOATS = BlockType(types.float64, ir.DoubleType())
BITS = BlockType(types.uint64, WORD)
MASK = BlockType(types.boolean, ir.IntType(1))
_BLOCKS = {block.dtype: block for block in (FLOATS, BITS)}
_VIEW = ir.LiteralStructType([WORD.as_pointer(), WORD])

for _kind, _held in (
    (StructType, lambda _: WORD.as_pointer()),
    (ViewType, lambda _: _VIEW),
    (BlockType, lambda block: block.vector),
):
    register_model(_kind)(lambda dmm, ty, held=_held: models.PrimitiveModel(dmm, ty, held(ty)))


def _field_type(struct: StructType, field: str) -> Any:
    _, kind, dimensions = kernel.fields(struct.layout)[field]
    if dimensions:
        return ViewType(numba.from_dtype(kind), dimensions)
    return types.float64 if kind is float else types.int64


def _field_pointer(context: Any, builder: Any, struct: Any, value: Any, field: str) -> Any:
    word = builder.gep(value, [WORD(kernel.fields(struct.layout)[field][0])])
    return builder.bitcast(word, context.get_value_type(_field_type(struct, field)).as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, struct: StructType, field: str) -> Any:
        return _field_type(struct, field) if field in kernel.fields(struct.layout) else None


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, struct: Any, value: Any, field: str) -> Any:
    # Kernels' loops are short, so unrolling them would only slow both compiling and running.
    builder.function.attributes.add("optsize")
    loaded = builder.load(_field_pointer(context, builder, struct, value, field))
    if kernel.hints(struct.layout)[field] not in (kernel.IntCell, kernel.FloatCell):
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
    if width := kernel.columns(struct.layout, field):
        return builder.insert_value(loaded, WORD(width), 1)
    return loaded


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, sig: Any, args: Any, field: str) -> None:
    assert kernel.hints(sig.args[0].layout)[field] in (kernel.IntCell, kernel.FloatCell), field
    value = context.cast(builder, args[1], sig.args[1], _field_type(sig.args[0], field))
    builder.store(value, _field_pointer(context, builder, sig.args[0], args[0], field))


class _Call:
    """One call being lowered."""

    def __init__(self, context: Any, builder: Any, sig: Any, args: Any) -> None:
        self.context, self.builder, self.args = context, builder, args
        self.types, self.result = sig.args, sig.return_type

    def number(self, i: int, dtype: Any = types.int64) -> Any:
        return self.context.cast(self.builder, self.args[i], self.types[i], dtype)

    def block(self, i: int, block: BlockType) -> Any:
        if self.types[i] == block:
            return self.args[i]
        first = self.builder.insert_element(
            block.vector(None), self.number(i, block.dtype), INDEX(0)
        )
        return self.builder.shuffle_vector(first, first, ir.VectorType(INDEX, WIDTH)(None))

    def pointer(self, *indices: Any, to: Any = None) -> Any:
        builder, element = self.builder, self.context.get_value_type(self.types[0].dtype)
        data, extent = (builder.extract_value(self.args[0], i) for i in (0, 1))
        at = builder.add(builder.mul(indices[0], extent), indices[1]) if indices[1:] else indices[0]
        place = builder.gep(builder.bitcast(data, element.as_pointer()), [at], inbounds=True)
        return builder.bitcast(place, (to or element).as_pointer())

    def item(self) -> Any:
        if not isinstance(self.types[1], types.BaseTuple):
            return self.pointer(self.number(1))
        parts = zip(cgutils.unpack_tuple(self.builder, self.args[1]), self.types[1], strict=True)
        return self.pointer(*(self.context.cast(self.builder, *p, types.int64) for p in parts))

    def llvm(self, name: str, *args: Any) -> Any:
        shape = ir.FunctionType(args[0].type, [arg.type for arg in args])
        return self.builder.call(
            cgutils.get_or_insert_function(self.builder.module, shape, name), args
        )


def define(
    function: Any,
    result: Callable[..., Any],
    emit: Callable[[_Call], Any],
    *patterns: tuple[Any, ...],
) -> None:
    """Give a function its result type and its code. `patterns` pick the calls that are ours."""

    def typer(*args: Any) -> Any:
        ours = not patterns or any(
            len(args) == len(p)
            and all(k is types.Any or isinstance(a, k) for a, k in zip(args, p, strict=True))
            for p in patterns
        )
        returns = result(*args) if ours else None
        return returns and signature(returns, *map(types.unliteral, args))

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        value = emit(_Call(context, builder, sig, args))
        return context.get_dummy_value() if sig.return_type == types.none else value

    template = type(
        "Template",
        (AbstractTemplate,),
        {"key": function, "generic": lambda self, args, kws: typer(*args)},
    )
    infer_global(function, types.Function(template))
    for pattern in patterns or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *pattern)(lower)


def _indexed(view: ViewType, index: Any, result: Any) -> Any:
    parts = index if isinstance(index, types.BaseTuple) else [index]
    fits = len(parts) == view.dimensions and all(isinstance(p, types.Integer) for p in parts)
    return result if fits else None


def _widened(dtype: Any) -> Any:
    return types.int64 if dtype == types.int32 else dtype


define(
    operator.getitem,
    lambda view, index: _indexed(view, index, _widened(view.dtype)),
    lambda c: c.context.cast(c.builder, c.builder.load(c.item()), c.types[0].dtype, c.result),
    (ViewType, types.Any),
)
define(
    operator.setitem,
    lambda view, index, value: _indexed(view, index, types.none),
    lambda c: c.builder.store(c.number(2, c.types[0].dtype), c.item()),
    (ViewType, types.Any, types.Any),
)
define(
    len,
    lambda view: types.int64 if view.dimensions == 1 else None,
    lambda c: c.builder.extract_value(c.args[0], 1),
    (ViewType,),
)


def _block_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, BlockType)), FLOATS)


def _binary(op: Any, on_floats: str | None, on_bits: str | None) -> None:
    def emit(c: _Call) -> Any:
        method = getattr(c.builder, str(on_floats if c.result == FLOATS else on_bits))
        return method(c.block(0, c.result), c.block(1, c.result))

    define(op, _block_among, emit, *_EITHER_SIDE)


_EITHER_SIDE = (BlockType, BlockType), (BlockType, types.Number), (types.Number, BlockType)
for _word, _floats, _bits in (
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", None),
    ("truediv", "fdiv", None),
    ("and", None, "and_"),
    ("or", None, "or_"),
    ("xor", None, "xor"),
    ("lshift", None, "shl"),
    ("rshift", None, "lshr"),
):
    _binary(getattr(operator, f"__{_word}__"), _floats, _bits)
    _binary(getattr(operator, f"__i{_word}__"), _floats, _bits)


def _comparison(op: Any, sign: str) -> None:
    def emit(c: _Call) -> Any:
        compare = c.builder.fcmp_unordered if sign == "!=" else c.builder.fcmp_ordered
        return compare(sign, c.block(0, FLOATS), c.block(1, FLOATS))

    define(op, lambda a, b: MASK, emit, *_EITHER_SIDE)


for _word, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _comparison(getattr(operator, _word), _sign)


def _same(kind: Any) -> Any:
    return kind


def _block_pointer(c: _Call) -> Any:
    return c.pointer(c.number(1), c.number(2), to=_BLOCKS[c.types[0].dtype].vector)


def _flags(c: _Call) -> Any:
    return c.builder.zext(c.builder.bitcast(c.args[0], ir.IntType(WIDTH)), WORD)


_RECAST = {FLOATS: BITS, BITS: FLOATS, types.float64: types.uint64, types.uint64: types.float64}
_LANE_NUMBERS = BITS.vector(list(range(WIDTH)))

define(operator.neg, _same, lambda c: c.builder.fneg(c.args[0]), (BlockType,))
define(operator.invert, _same, lambda c: c.builder.not_(c.args[0]), (BlockType,))
define(abs, _same, lambda c: c.llvm(f"llvm.fabs.v{WIDTH}f64", *c.args), (BlockType,))
define(lanes.floor, _same, lambda c: c.llvm(f"llvm.floor.v{WIDTH}f64", *c.args))
define(lanes.sqrt, _same, lambda c: c.llvm(f"llvm.sqrt.v{WIDTH}f64", *c.args))
define(
    lanes.fma,
    lambda a, b, c: FLOATS,
    lambda c: c.llvm(f"llvm.fma.v{WIDTH}f64", *(c.block(i, FLOATS) for i in range(3))),
)
define(lanes.spread, lambda value: FLOATS, lambda c: c.block(0, FLOATS))
define(lanes.flags, lambda mask: types.int64, _flags)
define(lanes.tally, lambda mask: types.int64, lambda c: c.builder.ctpop(_flags(c)))
define(
    lanes.first_lanes,
    lambda count: MASK,
    lambda c: c.builder.icmp_signed("<", _LANE_NUMBERS, c.block(0, BITS)),
)
define(
    lanes.select,
    lambda mask, a, b: _block_among(a, b),
    lambda c: c.builder.select(c.args[0], c.block(1, c.result), c.block(2, c.result)),
)
define(
    lanes.recast,
    _RECAST.get,
    lambda c: c.builder.bitcast(c.args[0], c.context.get_value_type(c.result)),
)
define(
    lanes.load,
    lambda grid, row, lane: _BLOCKS[grid.dtype],
    lambda c: c.builder.load(_block_pointer(c), align=8),
)
define(
    lanes.store,
    lambda grid, row, lane, block: types.none,
    lambda c: c.builder.store(c.block(3, _BLOCKS[c.types[0].dtype]), _block_pointer(c), align=8),
)


def define_link(function: Any, field: str) -> None:
    """Entries use numba's own convention: a status comes back, and the result by pointer."""

    def emit(c: _Call) -> Any:
        address = _get_field(c.context, c.builder, c.types[0], c.args[0], field)
        numbers = [c.number(i) if i < len(c.args) else WORD(0) for i in (1, 2, 3)]
        result = cgutils.alloca_once(c.builder, WORD)
        args = [result, result, c.args[0], *numbers]
        shape = ir.FunctionType(INDEX, [arg.type for arg in args])
        c.builder.call(c.builder.inttoptr(address, shape.as_pointer()), args)
        return c.builder.load(result)

    define(function, lambda *args: types.int64, emit)
