"""The errors that users are meant to see. Each message names the cause and the cure."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import Any

OUT_OF_MEMORY = (
    "This machine ran out of memory. Use effort='fast' (--effort fast), which needs less, or Spark "
    "(--engine spark). On Spark, lower local_edge_limit (--local-edge-limit)."
)


class InputError(ValueError):
    """The data or the options are wrong."""


class GateError(RuntimeError):
    """The result missed ``min_modularity`` or ``max_changed_share``, and was discarded."""


class SetupError(RuntimeError):
    """The machine or the cluster lacks something, such as Java or a package."""


class IntegrityError(RuntimeError):
    """Data that a Spark job had stored was lost or repeated, so it has no result."""


def import_extra(name: str, path: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise SetupError(f"{path} needs {name}: pip install 'commspark[formats]'") from None


def quoted_briefly(text: str, limit: int = 60) -> str:
    """A piece of a user's text, fit for a message."""
    return repr(text if len(text) <= limit else text[:limit] + "...")


def listed(names: Sequence[Any], limit: int = 30) -> str:
    more = ", ..." * (len(names) > limit)
    return ", ".join(quoted_briefly(str(name)) for name in names[:limit]) + more or "none"


def gist(error: Exception) -> str:
    """The line of one of Spark's errors that says what happened."""
    lines = [line.strip(": ") for line in str(error).splitlines() if line.strip()]
    told = (line for line in lines if not line.startswith("An error occurred while calling"))
    return next(told, type(error).__name__)[:400]
