"""Lets kernels call the methods that an objective declares, and evaluates it on communities."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, overload_method

from commspark.kernels.jit import COMPILED_LIKE_KERNELS, kernel
from commspark.objectives._declaration import Objective, Statistics

__all__ = ["Objective", "Statistics", "row_of", "values"]


def _compile_method(name: str) -> None:
    @overload_method(types.NamedUniTuple, name, **COMPILED_LIKE_KERNELS)
    @functools.wraps(getattr(Objective, name))  # numba reads the parameters from it
    def declared(self: Any, *arguments: Any) -> Any:
        kind = self.instance_class
        return getattr(kind, name) if issubclass(kind, Objective) else None


for _name in ("gain", "value", "gain_scale"):
    _compile_method(_name)


def row_of(columns: tuple[np.ndarray, ...], row: Any) -> tuple[Any, ...]:
    return tuple(column[row] for column in columns)


@overload(row_of, **COMPILED_LIKE_KERNELS)
def _row_of(columns: Any, row: Any) -> Any:
    """Build ``row_of`` for kernels by recursion, since they cannot build a tuple in a loop."""
    if len(columns) == 0:
        return lambda columns, row: ()
    if len(columns) == 1:
        return lambda columns, row: (columns[0][row],)
    return lambda columns, row: (columns[0][row],) + row_of(columns[1:], row)


@kernel
def values(objective: Objective, inner: np.ndarray, masses: tuple[np.ndarray, ...]) -> np.ndarray:
    result = np.empty(len(inner))
    for c in range(len(inner)):
        result[c] = objective.value(Statistics(inner[c], row_of(masses, c)))
    return result
