"""Keeps the machine code of kernels, so that a machine compiles each only once.

numba's own ``cache=True`` is keyed on a file's path and time. That fails for a package shipped in
a zip, whose path changes with each job, and goes stale when a callee in another file changes.
This cache is keyed on the source text. Any failure of it costs time, never the job.
"""

from __future__ import annotations

import functools
import gc
import hashlib
import logging
import os
import pickle
import pkgutil
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from commspark.objectives._declaration import Objective

_PATIENCE_SECONDS = 20


def attach(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Replace a kernel's default cache, which keeps nothing, if numba still has that one."""
    if type(dispatcher._cache) is NullCache:
        dispatcher._cache = _SourceKeyedCache(function)
        dispatcher.compile = functools.partial(_compile, function.__name__, dispatcher.compile)


def _compile(name: str, compile_kernel: Callable[[Any], Any], signature: Any) -> Any:
    """Compile with the garbage collector off, since it would take a fifth of the time."""
    with global_compiler_lock, _one_process_at_a_time(name):
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return compile_kernel(signature)
        finally:
            if was_collecting:
                gc.enable()


@contextmanager
def _one_process_at_a_time(name: str) -> Iterator[None]:
    """Lock a kernel's name, so that other processes wait and then find it in the cache."""
    with ExitStack() as held:
        with suppress(ImportError, OSError, TypeError):  # no locks here, or no folder
            import fcntl

            lock = held.enter_context(open(cache_folder() / f"{name}.lock", "a"))  # type: ignore[operator]
            for _ in range(_PATIENCE_SECONDS * 50):
                with suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.02)
        yield


def is_first_use(module: str) -> bool:
    """Return True only once on a machine, for each version of a module of kernels."""
    with suppress(OSError, TypeError):
        key = repr((_source_digest(module), numba.__version__, sys.version)).encode()
        (cache_folder() / f"{hashlib.sha256(key).hexdigest()[:32]}.used").touch(exist_ok=False)  # type: ignore[operator]
        return True
    return False


@functools.cache
def cache_folder() -> Path | None:
    """Return the first candidate folder that this user owns and can write to.

    The cache holds code that will be run, so another user's folder is not safe.
    """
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
    """Hash the source of a module, and of the modules of this package that it imports from."""
    package, _, name = module.rpartition(".")
    source = pkgutil.get_data(package, f"{name}.py")
    if source is None:
        raise FileNotFoundError(module)
    imported = re.findall(r"^from (commspark\.[\w.]+) import", source.decode(), re.MULTILINE)
    nested = [_source_digest(other) for other in imported if other.count(".") > 1]
    return hashlib.sha256(source + "".join(nested).encode()).hexdigest()


@functools.cache
def _log_compiling_once() -> None:
    logging.getLogger("commspark").info("compiling kernels; later runs on this machine reuse them")


class _SourceKeyedCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _path(self, signature: Any, codegen: Any) -> Path:
        folder = cache_folder()
        if folder is None:
            raise PermissionError("no writable folder")
        kinds = [getattr(argument, "instance_class", object) for argument in signature]
        code = [self._function, *(kind for kind in kinds if issubclass(kind, Objective))]
        source = [_source_digest(part.__module__) for part in code]
        key = (source, signature, codegen.magic_tuple(), numba.__version__, sys.version)
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
        return folder / f"{self._function.__name__}-{digest}.bin"

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        with suppress(Exception):
            sig, target_context = arguments
            payload = pickle.loads(self._path(sig, target_context.codegen()).read_bytes())
            # Finished code needs numba's allocator, but not the slow import of its whole compiler.
            rtsys.initialize(target_context)
            return CompileResult._rebuild(target_context, *payload)
        _log_compiling_once()
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        with suppress(Exception):
            sig, cres = arguments
            if cres.library.has_dynamic_globals:
                return
            path = self._path(sig, cres.codegen)
            partial = path.with_suffix(f".{os.getpid()}.partial")
            partial.write_bytes(dumps(cres._reduce()))
            partial.replace(path)
