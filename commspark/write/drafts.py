"""Every output is first written as a draft. None is put in place until all have been checked.

The check is that a draft adds up to the totals that the run's summary gives.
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
    """Given by a context manager, which removes whatever has not been published."""

    check: Callable[[], None]
    publish: Callable[[], None]


def publish(
    drafts: Iterable[AbstractContextManager[Draft]], audit: Callable[[], None] = lambda: None
) -> None:
    """Write all, check all, and publish them in order. ``audit`` checks what they came from."""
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
    """A write also fails if its stored source is damaged, and then that is the error to show."""
    try:
        audit()
    except IntegrityError:
        raise
    except Exception:  # such as a lost session, which the write's own error tells of
        return


@dataclass
class FoundTotals:
    """What a draft does add up to."""

    rows: int = 0
    repeated: int = 0
    sums: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class ExpectedTotals:
    rows: int | None = None
    key: str | tuple[str, ...] | None = None
    """One column or several, whose values never come twice."""
    sums: Mapping[str, float] = field(default_factory=dict)
    terms: int = 0
    """How many numbers were added for each sum, which bounds its rounding."""
    cancelled: float = 0.0
    """The negative part of a sum, which adds to its rounding."""

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.key,) if isinstance(self.key, str) else self.key or ()

    def check(self, found_totals: FoundTotals, place: str, cure: str = RUN_AGAIN) -> None:
        if self.rows is not None and found_totals.rows != self.rows:
            raise damaged(
                place, f"it has {found_totals.rows:,} rows, and should have {self.rows:,}", cure
            )
        if found_totals.repeated:
            raise damaged(
                place, f"{found_totals.repeated:,} of its rows repeat an {self.keys[-1]}", cure
            )
        for column, expected in self.sums.items():
            found = found_totals.sums.get(column, 0)
            rounding = 1e-10 + self.terms * sys.float_info.epsilon
            rounding *= isinstance(expected, float)
            if not math.isclose(
                found, expected, rel_tol=rounding, abs_tol=4 * rounding * self.cancelled
            ):
                raise damaged(place, f"its {column} adds up to {found}, not {expected}", cure)

    def totals_of_frame(self, frame: Any) -> FoundTotals:
        """One pass over a DataFrame, which reads only the columns that are checked."""
        from pyspark.sql import functions as F

        rows = F.count(F.lit(1))
        keys = [F.col(sql_name(key)) for key in self.keys]
        keys = [F.struct(*keys)] if keys[1:] else keys  # a struct counts with its nulls
        repeated = rows - F.count_distinct(keys[0]) if keys else F.lit(0)
        found = frame.agg(rows, repeated, *map(F.sum, self.sums)).collect()[0]
        return FoundTotals(
            found[0], found[1], {c: total or 0 for c, total in zip(self.sums, found[2:])}
        )

    def counting(self, batches: Iterable[Any], found_totals: FoundTotals) -> Iterator[Any]:
        """Pass on Arrow batches, which are in key order, and add them to ``found_totals``."""
        import pyarrow.compute as pc

        last = None
        for batch in filter(len, batches):
            found_totals.rows += len(batch)
            for column in self.sums:
                total = pc.sum(batch[column], min_count=0).as_py()
                found_totals.sums[column] = found_totals.sums.get(column, 0) + total
            if self.key:
                keys = [getattr(batch[key], "storage", batch[key]) for key in self.keys]
                same = functools.reduce(pc.and_, map(_as_the_one_before, keys))
                # Not true_count, which can crash pyarrow 14.
                found_totals.repeated += pc.sum(same, min_count=0).as_py()
                found_totals.repeated += [key[0].as_py() for key in keys] == last
                last = [key[-1].as_py() for key in keys]
            yield batch


def _as_the_one_before(values: Any) -> Any:
    import pyarrow.compute as pc

    same = pc.equal(values[1:], values[:-1])
    if not values.null_count:
        return same
    return pc.coalesce(same, pc.and_(values[1:].is_null(), values[:-1].is_null()))


def expected_totals(name: str, summary: Mapping[str, Any]) -> ExpectedTotals | None:
    """For a table of a result, by its name. None if the summary says nothing of it."""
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


def damaged(place: str, finding: str, cure: str = RUN_AGAIN) -> IntegrityError:
    return IntegrityError(f"What was written for {place} is not whole: {finding}. {cure}")


@contextmanager
def reading_back(place: str, cure: str = RUN_AGAIN) -> Iterator[None]:
    """Each format, Spark and kind of session has errors of its own for a lost or damaged part."""
    try:
        yield
    except Exception as error:
        raise damaged(place, f"it cannot be read back ({gist(error)})", cure) from error
