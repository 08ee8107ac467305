"""Compile an entry to machine code with numba. Imported only when the cache lacks one."""

from collections.abc import Callable
from typing import Any, get_type_hints

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import register_jitable

from stockflow.engine import interpreter, intrinsics, kernel
from stockflow.expr.functions import FUNCTIONS
from stockflow.system.program import OPCODES

# Without reference counts or Python wrappers, the code needs nothing from numba to run.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "boundscheck": False,
}
_registered: set[Callable[..., Any]] = set()


def compile_entry(entry: Callable[..., int]) -> tuple[str, list[str], bytes]:
    """The entry's symbol, the outside symbols it calls, and its object code."""
    for function, inline in kernel.KERNELS:
        if function not in _registered:
            register_jitable(forceinline=inline, **_OPTIONS)(function)
    for function, field in kernel.LINKS.items():
        if function not in _registered:
            intrinsics.define_link(function, field)
    _registered.update(dict(kernel.KERNELS), kernel.LINKS)

    struct = intrinsics.StructType(get_type_hints(entry)["k"])
    shape = types.int64(struct, *[types.int64] * (entry.__code__.co_argcount - 1))
    (compiled,) = numba.njit(shape, **_OPTIONS)(entry).overloads.values()
    library = compiled.library
    outside = [f.name for f in library._final_module.functions if f.is_declaration]
    _, _, (code, _) = library.serialize_using_object_code()
    return compiled.fndesc.mangled_name, [s for s in outside if not s.startswith("llvm.")], code


def _compute(c: Any) -> Any:
    """A jump table over the built-in functions, made from their one table."""
    context, builder = c.context, c.builder
    result = cgutils.alloca_once(builder, context.get_value_type(types.float64))
    done = builder.append_basic_block()
    switch = builder.switch(c.args[0], done)
    for word, function in FUNCTIONS.items():
        if function.compute is None:
            continue
        case = builder.append_basic_block()
        switch.add_case(OPCODES[word], case)
        builder.position_at_end(case)
        args = c.args[1 : 1 + function.arity[0]]
        shape = types.float64(*[types.float64] * len(args))
        if function.compute is np.where:
            value = builder.select(
                builder.fcmp_unordered("!=", args[0], args[0].type(0)), *args[1:]
            )
        elif isinstance(function.compute, np.ufunc):
            kind = context.typing_context.resolve_value_type(function.compute)
            shape = kind.get_call_type(context.typing_context, shape.args, {})
            value = context.get_function(kind, shape)(builder, args)
        else:
            value = context.compile_internal(builder, function.compute, shape, args)
        builder.store(context.cast(builder, value, shape.return_type, types.float64), result)
        builder.branch(done)
    builder.position_at_end(done)
    return builder.load(result)


intrinsics.define(interpreter.compute, lambda *args: types.float64, _compute)
