"""Spot functions whose value depends on more than their arguments, without calling them."""

import dis
import random
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_CHANGERS = {"append", "appendleft", "extend", "insert", "pop", "popleft", "setdefault", "update"}
_SOURCES = {"rvs", "default_rng", "urandom", "now", "perf_counter", "monotonic"}
_RESTLESS_MODULES = {"random", "numpy.random", "secrets", "time"}
_RESTLESS_TYPES = (Iterator, random.Random, np.random.Generator, np.random.RandomState)
_LIBRARIES = {"numpy", "scipy", "pandas", "math", "builtins"}
_MAX_REACH = 2000


@lru_cache(maxsize=1024)
def survey(code: CodeType) -> tuple[frozenset[str], bool]:
    """The global and attribute names that code uses, and whether it assigns outside itself."""
    words, assigns = set(code.co_names), False
    for step in dis.get_instructions(code):
        assigns |= step.opname in ("STORE_GLOBAL", "STORE_ATTR", "STORE_SUBSCR")
        assigns |= step.opname == "STORE_DEREF" and step.argval in code.co_freevars
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            inner_words, inner_assigns = survey(inner)
            words, assigns = words | inner_words, assigns or inner_assigns
    return frozenset(words), assigns


def keeps_state(function: Any) -> bool:
    """Whether it, or anything it can reach, changes state or draws on chance or the clock."""
    pending: list[tuple[Any, frozenset[str]]] = [(function, frozenset())]
    seen: dict[int, Any] = {}
    while pending and len(seen) < _MAX_REACH:
        item, words = pending.pop()
        if isinstance(item, float | int | str | np.ndarray) or id(item) in seen:
            continue
        seen[id(item)] = item
        if isinstance(item, _RESTLESS_TYPES):
            return True
        if isinstance(item, ModuleType) and item.__name__ in _RESTLESS_MODULES:
            return True
        if isinstance(item, FunctionType):
            if (item.__module__ or "").partition(".")[0] in _LIBRARIES:
                continue
            words, assigns = survey(item.__code__)
            if assigns or words & (_CHANGERS | _SOURCES | {"random"}):
                return True
        pending.extend((part, words) for part in _parts(item, words))
    return False


def _parts(item: Any, words: frozenset[str]) -> Iterator[Any]:
    if isinstance(item, FunctionType):
        yield from (item.__globals__[word] for word in words if word in item.__globals__)
        yield from item.__defaults__ or ()
        for cell in item.__closure__ or ():
            with suppress(ValueError):  # a cell not yet filled
                yield cell.cell_contents
    elif isinstance(item, MethodType):
        yield from (item.__func__, item.__self__)
    elif isinstance(item, partial):
        yield from (item.func, *item.args, *item.keywords.values())
    elif isinstance(item, BuiltinMethodType) or hasattr(item, "__self__"):
        yield item.__self__
    elif isinstance(item, dict | list | tuple):
        members = item.values() if isinstance(item, dict) else item
        if len(members) <= 100:
            yield from members
    else:
        known = {**vars(type(item)), **getattr(item, "__dict__", {})}
        yield from (known[word] for word in words | {"__call__"} if word in known)
