"""LLVM code to machine code in memory. This is the only file that drives LLVM itself."""

import ctypes
import ctypes.util
import os
import sys
from contextlib import suppress
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from stockflow.errors import StockflowError

# Kernels call these under names of our own, which no other library in the process can answer to.
C_PREFIX = "stockflow_"
C_FUNCTIONS = (
    *("exp", "expm1", "log", "log1p", "log10", "log2", "lgamma", "pow", "fmod"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
)
# LLVM calls these by their own names, where the processor has no instruction for them.
_FALLBACKS = (
    *("floor", "ceil", "rint", "trunc", "sqrt", "fma", "floorf", "sqrtf", "fmaf"),
    *("memset", "memcpy", "memmove"),
)


@cache
def processor() -> tuple[str, str, str]:
    """What code is compiled for: this processor, unless the variables of numba name another."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), ""
    with suppress(RuntimeError):  # some platforms cannot list their features
        features = "" if name else llvm.get_host_cpu_features().flatten()
    features = os.environ.get("NUMBA_CPU_FEATURES", features)
    return llvm.get_process_triple(), name or llvm.get_host_cpu_name(), features


def object_code(module: object, optimise: bool = True) -> bytes:
    machine, parsed = _machine(), llvm.parse_assembly(str(module))
    parsed.triple, parsed.data_layout = machine.triple, str(machine.target_data)
    parsed.verify()
    if optimise:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = options.slp_vectorization = False  # kernels say it in blocks
        passes = llvm.create_pass_builder(machine, options)
        passes.getModulePassManager().run(parsed, passes)
    return machine.emit_object(parsed)


def load(code: bytes) -> tuple[int, Any]:
    """The address of the code's "entry", and what keeps that alive."""
    _bind()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address("entry"), engine


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = processor()
    return llvm.Target.from_triple(triple).create_target_machine(name, features, jit=True)


def symbols() -> dict[str, str]:
    """Every outside name that compiled code can need, and the C function that it stands for."""
    return {C_PREFIX + name: name for name in C_FUNCTIONS} | {name: name for name in _FALLBACKS}


@cache
def _bind() -> None:
    """New code and cached code are loaded alike, so both get these same functions."""
    for symbol, name in symbols().items():
        function = getattr(_c_library(), name, None) or getattr(_c_library("m"), name, None)
        if function is None:
            raise StockflowError(f"This system's C library has no {name}(), which models need.")
        llvm.add_symbol(symbol, ctypes.cast(function, ctypes.c_void_p).value)


@cache
def _c_library(name: str | None = None) -> ctypes.CDLL:
    if sys.platform == "win32":
        return ctypes.CDLL("ucrtbase")
    return ctypes.CDLL(name and ctypes.util.find_library(name))
