"""The decorators that compile kernels with numba.

Two savings rest on numba's private API: the cache, and kernels that count no references. Should
that API change, kernels compile without them, which costs time but does not fail the job.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

# No C code calls a kernel, so numba need not compile a wrapper for that.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

COMPILED_LIKE_KERNELS: dict[str, Any] = {"strict": False, "jit_options": _OPTIONS}
"""The keywords that make numba's ``overload`` compile with the kernels' options."""


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, without the GIL."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    with suppress(Exception):
        from commspark.kernels.cache import attach

        attach(dispatcher, function)
    return dispatcher


def hot_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing, and so need not count references to its arrays."""
    return kernel(function, **_without_reference_counts())


@functools.cache
def _without_reference_counts() -> dict[str, Any]:
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        if hasattr(CPUTargetOptions, "_nrt"):
            return {"_nrt": False}
    return {}


def inlined(function: Callable[..., Any]) -> Any:
    return numba.njit(inline="always", error_model="numpy")(function)


def helper(function: Callable[..., Any]) -> Any:
    """Make a function that LLVM inlines. With many callers, ``inlined`` compiles more slowly."""
    options = {"forceinline": True, **_OPTIONS, **_without_reference_counts()}
    return numba.njit(**options)(function)


def instruction(typer: Callable[..., Any]) -> Any:
    """Make a function for kernels from code that emits LLVM. Calls omit its first argument."""
    return intrinsic(typer)


@instruction
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to fetch an element into the CPU's cache, in a kernel. No index can make it fail."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, numba.intp)
        address = builder.bitcast(builder.gep(data, [offset]), ir.IntType(8).as_pointer())
        to_read, keep_close, as_data = (ir.IntType(32)(flag) for flag in (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[to_read.type] * 3])
        name = "llvm.prefetch.p0"
        hint = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        builder.call(hint, [address, to_read, keep_close, as_data])
        return context.get_dummy_value()

    return numba.void(array, index), build
