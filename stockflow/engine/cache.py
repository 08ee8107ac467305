"""Keep compiled entries on disk and load them with llvmlite alone, which takes milliseconds."""

import ctypes
import hashlib
import json
import os
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import platformdirs

from stockflow.errors import StockflowError
from stockflow.files import replacing

Entry = Callable[..., int]
# (result, exception, struct, three integers) -> status
Native = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 3)

_loaded: dict[Entry, tuple[int, Any]] = {}  # the address, and the engine that keeps it alive
_lock = threading.Lock()


def addresses(entries: Iterable[Entry], purpose: str) -> list[int]:
    """Where each entry's code is, compiling those that no earlier process has."""
    entries = list(entries)
    with _lock:
        stored = {entry: _read(entry) for entry in entries if entry not in _loaded}
        if missing := [entry.__name__ for entry, found in stored.items() if found is None]:
            what = "the kernels" if len(missing) > 3 else f"more kernels ({', '.join(missing)})"
            note = f"stockflow: compiling {what} for {purpose}. This takes a few seconds, once."
            print(note, file=sys.stderr, flush=True)
        for entry, found in stored.items():
            _loaded[entry] = _load(*(found or _compile(entry)))
    return [_loaded[entry][0] for entry in entries]


def call(address: int, struct: Any, a: int = 0, b: int = 0, c: int = 0) -> int:
    """Run an entry. The GIL is released meanwhile."""
    result, exception = ctypes.c_int64(), ctypes.c_void_p()
    pointers = ctypes.addressof(result), ctypes.addressof(exception), struct.words.ctypes.data
    status = Native(address)(*pointers, a, b, c)
    assert status == 0, "kernels do not raise"
    return result.value


@cache
def _processor() -> tuple[str, str, str]:
    """What code is compiled for: this processor, unless numba's variables name another."""
    name = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name())
    features = ""
    with suppress(RuntimeError):  # some platforms cannot list their features
        features = "" if name == "generic" else llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), name, os.environ.get("NUMBA_CPU_FEATURES", features)


@cache
def source_digest() -> str:
    """Changes with any source that kernels are made from, but not with its line ends."""
    package = Path(__file__).parent.parent
    sources = [*package.glob("engine/**/*.py"), package / "expr/functions.py"]
    digest = hashlib.sha256()
    for source in sorted([*sources, package / "system/program.py"], key=Path.as_posix):
        digest.update(source.read_text("utf-8").encode())
    return digest.hexdigest()


@cache
def _fingerprint() -> str:
    """Changes with anything that the machine code depends on."""
    parts = [source_digest(), llvmlite.__version__, *_processor()]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _path(entry: Entry) -> Path:
    chosen = os.environ.get("STOCKFLOW_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    folder = Path(chosen) if chosen else platformdirs.user_cache_path("stockflow")
    return folder / f"kernels-{_fingerprint()}" / f"{entry.__module__}.{entry.__name__}.bin"


def _read(entry: Entry) -> tuple[str, list[str], bytes] | None:
    try:
        data = _path(entry).read_bytes()
    except OSError:
        return None
    if hashlib.sha256(data[32:]).digest() != data[:32]:
        return None
    header, _, code = data[32:].partition(b"\n")
    symbol, outside = json.loads(header)
    return symbol, outside, code


def _compile(entry: Entry) -> tuple[str, list[str], bytes]:
    from stockflow.engine.compiler import compile_entry

    symbol, outside, code = compile_entry(entry)
    data = json.dumps([symbol, outside]).encode() + b"\n" + code
    with suppress(OSError, StockflowError):  # with nowhere to write, each process compiles
        _path(entry).parent.mkdir(parents=True, exist_ok=True)
        with replacing(_path(entry)) as scratch:
            scratch.write_bytes(hashlib.sha256(data).digest() + data)
    return symbol, outside, code


def load_module(module: object) -> tuple[int, Any]:
    """Compile emitted code. Returns the address of its "entry", and what keeps that alive."""
    engine = _engine(str(module))
    engine.finalize_object()
    return engine.get_function_address("entry"), engine


def _engine(code: str) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = _processor()
    machine = llvm.Target.from_triple(triple).create_target_machine(name, features, jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(code), machine)


def _load(symbol: str, outside: list[str], code: bytes) -> tuple[int, Any]:
    engine = _engine("")
    if not all(map(llvm.address_of_symbol, outside)):
        # Where the C library's functions are not in view, numba's context supplies them.
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(symbol), engine
