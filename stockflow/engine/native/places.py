"""Stand-ins for a Struct and its arrays. Reading or writing one is written as LLVM code."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir

from stockflow.engine.native.structs import Array, layout_of
from stockflow.engine.native.values import (
    BITS,
    INDEX,
    INT,
    POINTER,
    REAL,
    WORD,
    Kind,
    Value,
    builder,
)

ENTRY = ir.FunctionType(WORD, [POINTER, WORD, WORD, WORD])
_ELEMENTS = {np.float64: REAL, np.uint64: BITS, np.int64: INT, np.int32: INT, float: REAL, int: INT}


@dataclass
class Place:
    kind: Any
    llvm: ir.Value  # its address

    @property
    def size(self) -> int:
        """In bytes."""
        return 8 * (3 if isinstance(self.kind, Array) else layout_of(self.kind)[1])

    def _word(self, at: int) -> ir.Value:
        return builder().gep(self.llvm, [WORD(at)], inbounds=True, source_etype=WORD)

    def _fixed(self, at: int, kind: ir.Type = WORD) -> ir.Value:
        loaded = builder().load(self._word(at), typ=kind)
        loaded.set_metadata("invariant.load", builder().module.add_metadata([]))
        return loaded


class Part(Place):
    """A Struct, or a part of one."""

    def __getattr__(self, key: str) -> Any:
        if key not in layout_of(self.kind)[0]:
            raise AttributeError(f"{self.kind.__name__} has no field '{key}'")
        at, kind, note = layout_of(self.kind)[0][key]
        # Kernels' loops are short, so unrolling them would only slow both compiling and running.
        builder().function.attributes.add("optsize")
        if kind not in (int, float):
            return (View if isinstance(kind, Array) else Part)(kind, self._word(at))
        held = Kind(_ELEMENTS[kind])
        if note == "cell":
            return Value(held, _apart(builder().load(self._word(at), typ=held.type), "cell"))
        return (Linked if note == "link" else Value)(held, self._fixed(at, held.type))

    def write(self, key: str, value: Any) -> None:
        at, kind, note = layout_of(self.kind)[0][key]
        assert note == "cell", f"'{key}' is fixed while a kernel runs"
        _apart(builder().store(Kind(_ELEMENTS[kind])(value).llvm, self._word(at)), "cell")

    def afresh(self, key: str) -> Value:
        """An integer cell as it is now, even if another thread writes it."""
        place = self._word(layout_of(self.kind)[0][key].at)
        return Value(Kind(INT), builder().load_atomic(place, "monotonic", 8, typ=WORD))


class Linked(Value):
    """An entry's address."""

    def __call__(self, work: Part, *numbers: Any) -> Value:
        address = builder().inttoptr(self.llvm, ENTRY.as_pointer())
        given = [Kind(INT)(number).llvm for number in (*numbers, 0, 0, 0)[:3]]
        return Value(Kind(INT), builder().call(address, [work.llvm, *given]))


class View(Place):
    """An array. With `lanes`, an item is the block that starts there."""

    def length(self) -> Value:
        return Value(Kind(INT), self._fixed(1))

    def __getitem__(self, index: Any, lanes: int = 0) -> Value:
        kind, stored, place = self._item(index, lanes)
        item = _apart(builder().load(place, typ=stored, align=self._align), self.kind.dtype)
        return Value(kind, builder().sext(item, WORD) if stored == INDEX else item)

    def __setitem__(self, index: Any, value: Any, lanes: int = 0) -> None:
        kind, stored, place = self._item(index, lanes)
        item = builder().trunc(kind(value).llvm, INDEX) if stored == INDEX else kind(value).llvm
        _apart(builder().store(item, place, align=self._align), self.kind.dtype)

    @property
    def _align(self) -> int:
        return np.dtype(self.kind.dtype).itemsize

    def _item(self, index: Any, lanes: int) -> tuple[Kind, ir.Type, ir.Value]:
        """An item's kind, its type in memory, and its address."""
        dtype, dimensions, columns = self.kind
        if dimensions == 2:
            row, column = index
            index = row * (columns or Value(Kind(INT), self._fixed(2))) + column
        assert not isinstance(index, Value) or index.kind[0] < REAL, "an index is an integer"
        kind, narrow = Kind(_ELEMENTS[dtype], lanes), dtype is np.int32
        place = builder().gep(
            self._fixed(0, POINTER),
            [Kind(INT)(index).llvm],
            inbounds=True,
            source_etype=INDEX if narrow else Kind(kind.element).type,
        )
        return kind, INDEX if narrow else kind.type, place


def _apart(access: ir.Instruction, group: object) -> ir.Instruction:
    """Tell LLVM that cells and arrays of different types never overlap."""
    note = builder().module.add_metadata
    kind = note([str(group), note(["stockflow"]), WORD(0)])
    access.set_metadata("tbaa", note([kind, kind, WORD(0)]))
    return access
