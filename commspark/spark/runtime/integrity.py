"""Checks that no rows were lost or repeated: what a step gives must match what went into it."""

from __future__ import annotations

import math
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress

from pyspark.sql import DataFrame, Observation
from pyspark.sql import functions as F

from commspark.errors import IntegrityError

_ROUNDING = 1e-6  # the relative error allowed in a sum of weights. Counts must be exact
_PATIENCE_SECONDS = 60


def data_loss_error(what: str) -> IntegrityError:
    return IntegrityError(
        f"{what}. Rows were lost or repeated, so the job has no result and has replaced nothing. "
        "Check that every machine sees the same scratch_dir and that nothing else cleans or "
        "writes to it, and then run the job again."
    )


def check_totals(step: str, **figures: tuple[float, float]) -> None:
    """Fail unless each figure, a pair ``(found, expected)``, agrees. ``step`` is for the error."""
    for name, (found, expected) in figures.items():
        if isinstance(expected, float):
            matches = math.isclose(found, expected, rel_tol=_ROUNDING, abs_tol=1e-300)
        else:
            matches = found == expected
        if not matches:
            raise data_loss_error(
                f"After {step}, the job has {found:,} for its {name}, not {expected:,}"
            )


def counting(df: DataFrame) -> tuple[DataFrame, Callable[[], int | None]]:
    """Return the table, and a function that tells how many rows it had once it is written.

    That function gives None where Spark does not say: Connect 3.5 cannot, and a busy driver drops
    events.
    """
    try:
        observation = Observation(f"commspark-{uuid.uuid4().hex}")
        observed = df.observe(observation, F.count(F.lit(1)).alias("rows"))
    except NotImplementedError:
        return df, lambda: None

    def passed() -> int | None:
        counts: list[int] = []

        def wait() -> None:
            with suppress(Exception):
                counts.append(observation.get["rows"])

        waiter = threading.Thread(target=wait, daemon=True)  # Spark's wait has no time limit
        waiter.start()
        waiter.join(_PATIENCE_SECONDS)
        return counts[0] if counts else None

    return observed, passed
