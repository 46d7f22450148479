"""Compiles kernels, and keeps the machine code so that a machine compiles each only once.

numba's own ``cache=True`` is keyed on a file's path and time. That fails for a package shipped in
a zip, whose path changes with each job, and goes stale when a callee in another file changes.
This cache is keyed on the source text. Any failure of it costs time, never the job.
"""

from __future__ import annotations

import functools
import hashlib
import logging
import os
import pickle
import pkgutil
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.extending import intrinsic


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, without the GIL."""
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    dispatcher._cache = _SourceKeyedCache(function)
    return dispatcher


def hot_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return kernel(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is compiled into the kernels that call it."""
    return numba.njit(inline="always", error_model="numpy")(function)


def instruction(typer: Callable[..., Any]) -> Any:
    """A helper for kernels that is written in LLVM's terms. Calls leave out its first argument."""
    return intrinsic(typer)


@instruction
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """In a kernel, start to fetch an element into the CPU's cache. No index can make it fail."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, numba.intp)
        address = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t)
        to_read, keep_close, as_data = (cgutils.int32_t(flag) for flag in (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, to_read, keep_close, as_data])
        return context.get_dummy_value()

    return numba.void(array, index), build


@functools.cache
def cache_folder() -> Path | None:
    """The first folder that this user owns and can write. It holds code, so no other will do."""
    user = os.getuid() if hasattr(os, "getuid") else None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    candidates: list[Callable[[], str]] = [
        lambda: os.environ["COMMSPARK_CACHE_DIR"],
        lambda: os.path.join(home, "commspark"),
        lambda: os.path.join(tempfile.gettempdir(), f"commspark-kernels-{user}"),
    ]
    for candidate in candidates:
        with suppress(KeyError, OSError):
            folder = Path(candidate())
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if user in (None, folder.stat().st_uid) and os.access(folder, os.W_OK):
                return folder
    return None


@functools.cache
def _source_digest(module: str) -> str:
    """Covers a module and the kernel modules that it imports from."""
    package, _, name = module.rpartition(".")
    source = pkgutil.get_data(package, f"{name}.py")
    if source is None:
        raise FileNotFoundError(module)
    imported = re.findall(r"^from (commspark\.[\w.]+) import", source.decode(), re.MULTILINE)
    nested = [_source_digest(other) for other in imported if other.count(".") > 1]
    return hashlib.sha256(source + "".join(nested).encode()).hexdigest()


@functools.cache
def _explain_the_wait() -> None:
    logging.getLogger("commspark").info("compiling kernels; later runs on this machine reuse them")


class _SourceKeyedCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _path(self, signature: Any, codegen: Any) -> Path:
        folder = cache_folder()
        if folder is None:
            raise PermissionError("no writable folder")
        source = _source_digest(self._function.__module__)
        key = (source, signature, codegen.magic_tuple(), numba.__version__, sys.version)
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
        return folder / f"{self._function.__name__}-{digest}.bin"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            payload = pickle.loads(self._path(sig, target_context.codegen()).read_bytes())
            # Finished code needs numba's allocator, but not the slow import of its whole compiler.
            rtsys.initialize(target_context)
            return CompileResult._rebuild(target_context, *payload)
        _explain_the_wait()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            if cres.library.has_dynamic_globals:
                return
            path = self._path(sig, cres.codegen)
            partial = path.with_suffix(f".{os.getpid()}.partial")
            partial.write_bytes(dumps(cres._reduce()))
            partial.replace(path)
