"""A job's identity: a hash that two jobs share only if one may resume the other's checkpoint.

``spark/__init__.py`` defines *block*, *level* and *key*.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from commspark.core import membership
from commspark.core.columns import by_position
from commspark.core.run_summary import PreviousRun
from commspark.core.source import RuleTables
from commspark.core.stable_ids import PREVIOUS_MEMBERSHIP
from commspark.options import DEFAULT_MIN_GAIN, Options
from commspark.spark.graph import labels
from commspark.spark.graph.as_dataframes import edges_of, vertices_of
from commspark.spark.graph.pack import PackedGraph
from commspark.spark.runtime.session import job_description
from commspark.spark.runtime.spark_table import SparkTable

_WITHOUT_EFFECT = ("scratch_dir", "progress")
_OPTIONS_OF_FORMAT_1 = """algorithm objective resolution effort seed duplicates max_community_size
min_community_size hierarchy min_gain min_modularity max_changed_share local_edge_limit blocks
scratch_dir alpha paper_form beta epsilon cooling patience stop_share tree_limit disband_size
disband_f2 runs"""


@dataclass(frozen=True)
class JobIdentity:
    """Everything that decides which steps a job stores, and what they hold."""

    operation: str  # such as "detect" or "scan"
    options: Options
    graph: PackedGraph
    tables: Sequence[DataFrame]  # those given with the graph. A previous membership is the first
    previous: PreviousRun | None
    rules: RuleTables | None = None

    def current(self) -> str:
        """Hash the operation and all its inputs, whatever the order of their rows."""
        level, tables = self.graph.level, list(self.tables)
        if self.options.directed:  # the graph's own digest is the same for an edge and its reverse
            tables.append(edges_of(level))
        with job_description(level.runtime.store.spark, "identifying the job"):
            digests: list[Any] = [_digest(table) for table in tables]
            if self.rules:
                digests += [(name, _digest(table)) for name, table in self.rules.given().items()]
        options = _set_fields(self.options, _WITHOUT_EFFECT)
        previous = self.previous and _set_fields(self.previous, ["membership", "groups"])
        graph = self.graph.digest, level.runtime.blocks
        return _hashed(repr((self.operation, options, graph, digests, previous)))

    def former(self) -> list[str]:
        """List the identities that this job could have had in checkpoints of formats 1 to 4.

        Those formats hashed no operation, and a warm start only if it came before the first step.
        """
        if self.rules:  # those formats had no rules
            return []
        first = _OPTIONS_OF_FORMAT_1.split()
        values = {**vars(self.options), "scratch_dir": None}
        if self.options.min_gain is None:  # those formats hashed the usual default, with signs too
            values["min_gain"] = DEFAULT_MIN_GAIN
        later = _set_fields(self.options, [*first, *_WITHOUT_EFFECT])
        options = ", ".join(f"{name}={values[name]!r}" for name in [*first, *later])
        blocks = self.options.blocks or max(8, -(-self.graph.rows // 2_500_000))  # their default
        job = f"('0.1.0', Options({options}), {self.graph.digest}, {blocks})"
        starts: list[tuple[int, str | None]] = [(0, None)]
        if self.previous is not None:
            starts.append((self._former_digest_of_start(), self.previous.fingerprint))
        return [_hashed(f"({job}, {digest}, {fingerprint!r})") for digest, fingerprint in starts]

    def _former_digest_of_start(self) -> int:
        """Return the digest that formats 1 to 4 had of a warm start's previous membership."""
        level, keys, store = self.graph.level, self.graph.keys, self.graph.level.runtime.store
        given = membership.check_membership(SparkTable(self.tables[0], store), PREVIOUS_MEMBERSHIP)
        known = given.restricted_to(SparkTable(vertices_of(level, keys), store)).native
        keyed = known.select(keys.of(F.col("id")), F.xxhash64("community"))
        start = labels.from_frame(level.runtime, keyed)
        start.drop()
        return labels.count_and_digest(start)[1]


def _set_fields(record: Any, ignored: Sequence[str]) -> dict[str, Any]:
    """Return a dataclass's fields that are not at their default, so a new one changes no hash."""
    values = ((field, getattr(record, field.name)) for field in fields(record))
    return {f.name: value for f, value in values if f.name not in ignored and value != f.default}


def _digest(table: DataFrame) -> tuple[str, int, int]:
    """Return a table's columns, its number of rows, and the sum of the rows' hashes."""
    numbered = by_position(table)
    # Spark's hash skips a null, and takes no map.
    cells = ", ".join(f"isnull({name}), string({name})" for name in numbered.columns)
    rows, total = numbered.selectExpr(
        "count(*)", f"sum(CAST(xxhash64({cells}) AS DECIMAL(20, 0)))"
    ).collect()[0]
    return repr(table.dtypes), rows, int(total or 0)


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
