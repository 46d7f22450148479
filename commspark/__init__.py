"""Community detection for graphs of any size, on Spark or on one machine.

The names in ``__all__`` are the public interface; every submodule is private. They load on first
use, so that ``commspark --help`` does not wait for numba.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from commspark.errors import GateError, InputError, IntegrityError, SetupError

if TYPE_CHECKING:
    from commspark.api import detect, local_centrality, scan, score
    from commspark.result import Result

__version__ = "0.2.0"
__all__ = [
    "GateError",
    "InputError",
    "IntegrityError",
    "Result",
    "SetupError",
    "detect",
    "local_centrality",
    "scan",
    "score",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'commspark' has no attribute {name!r}")
    return getattr(import_module("commspark.result" if name == "Result" else "commspark.api"), name)


def __dir__() -> list[str]:
    """List the public names, so that a notebook's completion offers those not yet loaded."""
    return [*__all__, "__version__"]
