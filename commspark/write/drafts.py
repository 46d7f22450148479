"""Drafts, and the checks that they must pass before they replace any output.

Every output is first written as a *draft*: a copy under a hidden name, or in memory. A draft is
checked against the totals in the run's summary, such as its number of rows. To *publish* a draft is
to put it in the place of the output. None is published until all have passed.
"""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from commspark.core.columns import sql_name
from commspark.core.ids.sides import vertex_key
from commspark.errors import IntegrityError, gist

RUN_AGAIN = "Nothing was replaced. Run the job again, and see that nothing else removes its files."


class Draft(NamedTuple):
    """An output that is written, but not yet in place.

    A context manager yields it, and at the end removes whatever has not been published.
    """

    check: Callable[[], None]
    publish: Callable[[], None]


def publish(
    drafts: Iterable[AbstractContextManager[Draft]], audit: Callable[[], None] = lambda: None
) -> None:
    """Write all the drafts, check them all, and then publish them in order.

    ``audit`` raises if the stored data that they were written from is damaged.
    """
    with ExitStack() as stack:
        try:
            written = [stack.enter_context(draft) for draft in drafts]
        except Exception:
            _blame_the_source(audit)
            raise
        audit()
        for draft in written:
            draft.check()
        for draft in written:
            draft.publish()


def _blame_the_source(audit: Callable[[], None]) -> None:
    """Raise if the data that a failed write came from is damaged: that is the error to show."""
    try:
        audit()
    except IntegrityError:
        raise
    except Exception:  # such as a lost session, which the write's own error reports
        return


@dataclass
class FoundTotals:
    """What a draft was found to add up to."""

    rows: int = 0
    repeated: int = 0  # the rows whose key another row has already
    sums: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class ExpectedTotals:
    """What a draft must add up to. A field that is left empty is not checked."""

    rows: int | None = None
    keys: tuple[str, ...] = ()
    """The columns that together must identify a row."""
    sums: Mapping[str, float] = field(default_factory=dict)
    terms: int = 0
    """How many numbers were added for each sum, which bounds its rounding."""
    cancelled: float = 0.0
    """The size of a sum's negative terms. They cancel others, but still add to the rounding."""

    def check(self, found: FoundTotals, output: str, cure: str = RUN_AGAIN) -> None:
        """Raise ``IntegrityError`` unless the totals match. The message ends in ``cure``."""
        if self.rows is not None and found.rows != self.rows:
            raise damaged(
                output, f"it has {found.rows:,} rows, and should have {self.rows:,}", cure
            )
        if found.repeated:
            raise damaged(output, f"{found.repeated:,} of its rows repeat an {self.keys[-1]}", cure)
        for column, expected in self.sums.items():
            total = found.sums.get(column, 0)
            rounding = 1e-10 + self.terms * sys.float_info.epsilon
            rounding *= isinstance(expected, float)
            if not math.isclose(
                total, expected, rel_tol=rounding, abs_tol=4 * rounding * self.cancelled
            ):
                raise damaged(output, f"its {column} adds up to {total}, not {expected}", cure)

    def totals_of_frame(self, frame: Any) -> FoundTotals:
        """Add up a Spark DataFrame in one pass, which reads only the columns that are checked."""
        from pyspark.sql import functions as F

        rows = F.count(F.lit(1))
        keys = [F.col(sql_name(key)) for key in self.keys]
        keys = [F.struct(*keys)] if keys[1:] else keys  # a struct is counted even if it holds nulls
        repeated = rows - F.count_distinct(keys[0]) if keys else F.lit(0)
        row = frame.agg(rows, repeated, *map(F.sum, self.sums)).collect()[0]
        return FoundTotals(row[0], row[1], {c: total or 0 for c, total in zip(self.sums, row[2:])})

    def counting(self, batches: Iterable[Any], found: FoundTotals) -> Iterator[Any]:
        """Pass on Arrow batches, which must be sorted by the key, and add them to ``found``."""
        import pyarrow.compute as pc

        last = None
        for batch in filter(len, batches):
            found.rows += len(batch)
            for column in self.sums:
                total = pc.sum(batch[column], min_count=0).as_py()
                found.sums[column] = found.sums.get(column, 0) + total
            if self.keys:
                keys = [getattr(batch[key], "storage", batch[key]) for key in self.keys]
                same = functools.reduce(pc.and_, map(_equals_previous, keys))
                # Not true_count, which can crash pyarrow 14.
                found.repeated += pc.sum(same, min_count=0).as_py()
                found.repeated += [key[0].as_py() for key in keys] == last
                last = [key[-1].as_py() for key in keys]
            yield batch


def _equals_previous(values: Any) -> Any:
    """Tell for each value but the first whether it equals the one before. Two nulls are equal."""
    import pyarrow.compute as pc

    same = pc.equal(values[1:], values[:-1])
    if not values.null_count:
        return same
    return pc.coalesce(same, pc.and_(values[1:].is_null(), values[:-1].is_null()))


def expected_totals(name: str, summary: Mapping[str, Any]) -> ExpectedTotals | None:
    """Return the totals of the result's table of this name, or ``None`` if the summary has none."""
    vertices, weight = summary["vertices"], float(summary["total_weight"])
    terms, negative = 2 * summary["edges"], summary.get("negative_weight", 0.0)
    if name in ("membership", "hierarchy"):
        return ExpectedTotals(vertices, tuple(vertex_key(summary)))
    if name == "communities":
        sums = {"size": vertices, "volume": 2 * (weight + negative)}
        return ExpectedTotals(summary["communities"], sums=sums, terms=terms, cancelled=negative)
    if name in ("community_graph", "edges"):
        return ExpectedTotals(sums={"weight": weight}, terms=terms, cancelled=negative)
    return None


def damaged(output: str, finding: str, cure: str = RUN_AGAIN) -> IntegrityError:
    return IntegrityError(f"What was written for {output} is not whole: {finding}. {cure}")


@contextmanager
def reading_back(output: str, cure: str = RUN_AGAIN) -> Iterator[None]:
    """Report any error in reading a draft back as damage to that draft.

    Each format, version of Spark and kind of session has its own errors for a lost or damaged part.
    """
    try:
        yield
    except Exception as error:
        raise damaged(output, f"it cannot be read back ({gist(error)})", cure) from error
