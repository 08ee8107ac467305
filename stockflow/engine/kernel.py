"""How kernels are declared. Nothing here imports numba, which is needed only to compile.

A kernel reads and writes one Struct of arrays and numbers, allocates nothing and raises nothing.
Entries are compiled and cached one by one, and call each other through links in the Struct, so a
method's first use compiles only what is new.
"""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, Self, TypeVar, get_type_hints

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

# Kinds of field. Arrays are indexed without checks, and `len` works on the flat ones.
Floats = Annotated[Any, np.float64, 1]
Ints = Annotated[Any, np.int64, 1]
SmallInts = Annotated[Any, np.int32, 1]
FloatGrid = Annotated[Any, np.float64, 2]
IntGrid = Annotated[Any, np.int32, 2]  # Annotated[IntGrid, n] has n columns, and is quicker
BitGrid = Annotated[Any, np.uint64, 2]
# Plain `int` and `float` fields are fixed while a kernel runs. These two are not.
IntCell = Annotated[int, "cell"]
FloatCell = Annotated[float, "cell"]
Link = Annotated[int, "link"]

KERNELS: list[tuple[Callable[..., Any], bool]] = []
LINKS: dict[Callable[..., Any], str] = {}


def kernel(function: F) -> F:
    """Mark a function that kernels call."""
    KERNELS.append((function, False))
    return function


def inline(function: F) -> F:
    """Mark a small function that is copied into the kernels that call it."""
    KERNELS.append((function, True))
    return function


def link(field: str) -> Callable[..., int]:
    """A call, with the Struct and up to three integers, of the entry linked in `field`."""

    def call(k: Any, *args: int) -> int:
        raise NotImplementedError("links exist only in compiled code")

    LINKS[call] = field
    return call


class Struct:
    """Fields, declared by annotation, laid out in two words each where kernels can reach them."""

    def __init__(self) -> None:
        kind: type = type(self)
        layout = fields(kind)
        words = np.zeros(2 * len(layout), np.int64)
        vars(self).update(
            kind=kind, layout=layout, words=words, reals=words.view(np.float64), kept={}
        )

    def copy(self) -> Self:
        """Another Struct with the same numbers, which shares the arrays."""
        twin = type(self)()
        twin.words[:] = self.words
        twin.kept.update(self.kept)
        return twin

    def __setattr__(self, field: str, value: Any) -> None:
        at, kind, dimensions = self.layout[field]
        if not dimensions:
            (self.reals if kind is float else self.words)[at] = value
            return
        array = self.kept[field] = np.asarray(value, kind)
        if array.size:
            assert array.ndim == dimensions, field
            assert array.strides[-1] == array.itemsize or array.shape[-1] == 1, field
            extent = len(array) if dimensions == 1 else array.strides[0] // array.itemsize
            assert columns(self.kind, field) in (None, extent), field
            self.words[at], self.words[at + 1] = array.ctypes.data, extent

    def __getattr__(self, field: str) -> Any:
        if field not in vars(self).get("layout", ()):
            raise AttributeError(field)
        at, kind, dimensions = self.layout[field]
        if dimensions:
            return self.kept[field]
        return (self.reals if kind is float else self.words)[at].item()


@cache
def hints(layout: type) -> dict[str, Any]:
    return get_type_hints(layout, include_extras=True)


@cache
def fields(layout: type) -> dict[str, tuple[int, Any, int]]:
    """Each field's first word, element type and number of dimensions. A base's come first."""
    found = {}
    for i, (field, hint) in enumerate(hints(layout).items()):
        notes: Any = getattr(hint, "__metadata__", ())
        kind, dimensions = notes[:2] if len(notes) >= 2 else (getattr(hint, "__origin__", hint), 0)
        found[field] = (2 * i, kind, dimensions)
    return found


@cache
def columns(layout: type, field: str) -> int | None:
    """A grid's width, if it is declared."""
    return next(iter(getattr(hints(layout)[field], "__metadata__", ())[2:]), None)
