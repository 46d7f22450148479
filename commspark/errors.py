"""The errors that users are meant to see, and helpers for writing their messages.

Each message names the cause and the cure.
"""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import Any

OUT_OF_MEMORY = (
    "This machine ran out of memory. Use effort='fast' (--effort fast), which needs less, or Spark "
    "(--engine spark). On Spark, lower local_edge_limit (--local-edge-limit)."
)


class InputError(ValueError):
    """The data or the options are wrong, so the same call would fail again.

    The message says what to change. The command exits with status 2.
    """


class GateError(RuntimeError):
    """The communities failed a check that was asked for, and were discarded.

    Their modularity was below ``min_modularity``, or a larger share of the vertices changed
    community than ``max_changed_share`` allows. The command replaces no output, and exits with
    status 1.
    """


class SetupError(RuntimeError):
    """The machine or the cluster lacks something, such as Java, a package or enough memory.

    The message says what to install or set. The command exits with status 1.
    """


class IntegrityError(RuntimeError):
    """Data that a job had stored or written was lost or repeated, so the job has no result.

    One cause is a cleanup script that removes files from ``scratch_dir``. Another is the loss of
    several of Spark's executors. Running the job again may succeed. The command exits with status
    1.
    """


def import_extra(name: str, path: str) -> Any:
    """Import a package of the extra ``[formats]``, or say that the file at ``path`` needs it."""
    try:
        return import_module(name)
    except ImportError:
        raise SetupError(f"{path} needs {name}: pip install 'commspark[formats]'") from None


def quoted_briefly(text: str, limit: int = 60) -> str:
    """Quote a user's text for a message, and cut it short after ``limit`` characters."""
    return repr(text if len(text) <= limit else text[:limit] + "...")


def listed(names: Sequence[Any], limit: int = 30) -> str:
    """Return the first ``limit`` names, quoted and separated by commas, or else "none"."""
    more = ", ..." * (len(names) > limit)
    return ", ".join(quoted_briefly(str(name)) for name in names[:limit]) + more or "none"


def gist(error: Exception) -> str:
    """Return the one line of a Spark error that says what happened."""
    lines = [line.strip(": ") for line in str(error).splitlines() if line.strip()]
    informative = (line for line in lines if not line.startswith("An error occurred while calling"))
    return next(informative, type(error).__name__)[:400]
