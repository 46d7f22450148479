"""Starts a Spark job again from its input when an executor is lost with the steps that it held.

Spark cannot compute such a step again, since storing it cut its lineage. The job is deterministic,
so a second attempt finds the same labels.
"""

from __future__ import annotations

import logging
import math
import re
import sys
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from commspark.core.run_summary import Outcome
from commspark.errors import IntegrityError

T = TypeVar("T")

MOST_RESTARTS = 2

# Spark's message since 3.5. Connect does not pass on the class of an error within a failed stage.
_LOST_BLOCK = re.compile(r"Checkpoint block (rdd_\d+)_\d+ not found")
_ADVICE = (
    "Give it scratch_dir (--scratch-dir), a folder that all machines share, so that a lost "
    "executor takes no finished step with it."
)

log = logging.getLogger("commspark")


class Restarts:
    """Retries one job after lost executors, and counts the losses while its result is in use."""

    def __init__(self) -> None:
        self._lost: list[str] = []  # Spark's names of the stored tables
        self._refusal: str | None = None
        self._is_watching = False

    def run(self, action: Callable[[], T], recover: Callable[[], None] = lambda: None) -> T:
        """Return what ``action`` returns. After each loss, call ``recover`` and try it again.

        If calls are nested, only the outermost one starts again.
        """
        if self._is_watching:
            return action()
        self._is_watching, callers_error = True, sys.exc_info()[1]
        try:
            is_first = True
            while True:
                try:
                    if not is_first:
                        recover()
                    return action()
                except Exception as error:
                    if (lost := _lost_table(error, callers_error)) is None:
                        raise
                self._count(lost)
                is_first = False
        finally:
            self._is_watching = False

    def repeat(self, job: Callable[[], Outcome], summary: Mapping[str, Any]) -> Outcome:
        """Run a finished job again for its tables, and fail unless it has the same summary."""
        callers_error = sys.exc_info()[1]
        try:
            outcome = job()
        except Exception as error:
            if _lost_table(error, callers_error) is not None:
                raise
            raise self._refuse(f"it could not be computed again ({error})"[:600]) from error
        if not _agree(outcome.summary, summary):
            outcome.release()
            raise self._refuse("its input has changed since, so it cannot be computed again")
        return outcome

    def _refuse(self, reason: str) -> IntegrityError:
        self._refusal = f"The result was lost with an executor, and {reason}. {_ADVICE}"
        return IntegrityError(self._refusal)

    def _count(self, lost: str) -> None:
        """Announce a restart, or fail if none is left or none can help."""
        if self._refusal is None and lost in self._lost:  # no two attempts share a stored step
            self._refusal = (
                "The job's input was lost with an executor: it comes from localCheckpoint(), or "
                "from a table of an earlier result. Make that DataFrame again, or read it from "
                "files."
            )
        if self._refusal is None and len(self._lost) == MOST_RESTARTS:
            self._refusal = (
                f"The job lost an executor {MOST_RESTARTS + 1} times, and with it the steps that "
                f"it had finished, so it has no result. {_ADVICE}"
            )
        if self._refusal is not None:
            raise IntegrityError(self._refusal)
        self._lost.append(lost)
        log.warning(
            "An executor was lost with steps that the job had finished. Starting again from the "
            f"input (restart {len(self._lost)} of at most {MOST_RESTARTS}). With scratch_dir "
            "(--scratch-dir), finished steps are kept."
        )


def _lost_table(error: BaseException | None, callers_error: BaseException | None) -> str | None:
    """Return the stored table whose loss led to an error, if any.

    ``callers_error`` is one that the program was already handling, and so is no cause.
    """
    while error is not None and error is not callers_error:
        if found := _LOST_BLOCK.search(str(error)):
            return found[1]
        error = error.__cause__ or error.__context__
    return None


def _agree(summary: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Tell whether two summaries have the same figures. Spark adds floats in no fixed order."""
    return all(
        math.isclose(value, other[name], rel_tol=1e-9, abs_tol=1e-12)
        if isinstance(value, float) and isinstance(other.get(name), float)
        else value == other.get(name)
        for name, value in summary.items()
        if isinstance(value, (int, float))
    )
