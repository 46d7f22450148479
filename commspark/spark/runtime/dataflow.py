"""Runs steps on blocks, with a shuffle wherever they exchange messages.

A *step* is a function of one block; ``messages`` defines blocks, topics and reports. A *stage* is
one shuffle, which brings each block's rows to one task, and the steps that then run. A *chain* of
stages is one lazy query, so a round costs Spark no checkpoint and no call to the driver. A chain's
output is stored only where the driver must decide something.

``spark/__init__.py`` defines *block*.
"""

from __future__ import annotations

import functools
import itertools
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from commspark.core.columns import number_array, to_numpy
from commspark.core.source import is_connect
from commspark.progress import advance
from commspark.spark.runtime import messages, relay
from commspark.spark.runtime.checkpoint import Checkpoint, Identity, Note
from commspark.spark.runtime.integrity import check_totals
from commspark.spark.runtime.messages import DRIVER, Block, Step, Topic
from commspark.spark.runtime.session import check_workers, job_description
from commspark.spark.runtime.store import Store
from commspark.spark.runtime.transfer import collect_rows, spark_schema
from commspark.spark.runtime.worker import map_in_arrow

_UNION_SETTINGS = "spark.sql.unionOutputPartitioning", "spark.sql.exchange.reuse"

_RECORDS_IN_A_TASK = 6_000_000
_WORTH_LEAVING_IN_PLACE = 1_000_000  # records. Fewer are quicker to shuffle again in each stage
_STAGES_OVER_CONNECT = 12  # in one query: protobuf reads no plan that is nested 100 deep

SCHEMA = (  # of message rows. Given as text, it would be parsed again for each stage
    T.StructType()
    .add("block", T.IntegerType())
    .add("topic", T.IntegerType())
    .add("position", T.LongType())
    .add("chunk", T.BinaryType())
)


class Delivery:
    """The shuffle that brings all the rows of each block to one task."""

    def __init__(self, tasks: int) -> None:
        self._tasks = tasks
        self._task = F.expr(f"array({_task_keys(tasks)})[pmod(block, {tasks})]")

    def of(self, frames: Sequence[DataFrame], delivered: Sequence[DataFrame] = ()) -> DataFrame:
        """Return the rows of all the tables, partitioned by block.

        The ``delivered`` tables are earlier results of this method. If :func:`zips_unions` holds,
        Spark shuffles each only once in a query, however often it is used.
        """
        if delivered and frames:
            frames = [self.of(frames)]
        together = functools.reduce(lambda a, b: a.union(b), [*delivered, *frames])
        return together.repartition(self._tasks, self._task)


def zips_unions(spark: SparkSession) -> bool:
    """Tell whether a union of tables that are partitioned alike stays so, as from Spark 4.1.

    The settings are not enough, so a small query tries it: some engines have claimed to do this,
    and then put the tables end to end.
    """
    with suppress(Exception):  # older and serverless sessions have no such settings
        if any(str(spark.conf.get(name)).lower() != "true" for name in _UNION_SETTINGS):
            return False
        delivery, rows = Delivery(2), spark.range(0, 2, 1, 1).selectExpr("int(id) AS block")
        both = delivery.of([rows], [delivery.of([rows])])
        with job_description(spark, "trying a shuffle"):
            return [row[0] for row in map_in_arrow(both, _count_rows, "rows long").collect()] == [
                2,
                2,
            ]
    return False


def _count_rows(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    yield pa.RecordBatch.from_arrays([number_array([sum(map(len, batches))])], ["rows"])


@functools.cache
def _task_keys(tasks: int) -> str:
    """Return, as SQL, a number for each task that Spark's hash partitioning sends to that task.

    If the blocks' own numbers were hashed, some tasks would get two blocks and others none. Were
    Spark to change its hash, that imbalance would be the only harm.
    """

    def rotated(x: np.ndarray, bits: int) -> np.ndarray:
        return x << np.uint32(bits) | x >> np.uint32(32 - bits)

    u = np.uint32  # MurmurHash3 of one int, with Spark's seed
    keys = np.arange(30 * tasks, dtype=u)
    h = rotated(rotated(keys * u(0xCC9E2D51), 15) * u(0x1B873593) ^ u(42), 13)
    h = (h * u(5) + u(0xE6546B64)) ^ u(4)
    h = (h ^ h >> u(16)) * u(0x85EBCA6B)
    h = (h ^ h >> u(13)) * u(0xC2B2AE35)
    chosen = np.zeros(tasks, np.int64)
    chosen[(h ^ h >> u(16)).view(np.int32) % tasks] = keys
    return ", ".join(map(str, chosen))


class BlockTable:
    """A table of the messages and state of all blocks, and what they reported to the driver.

    ``frame()`` returns its rows, and ``drop()`` frees its storage.
    """

    def __init__(
        self,
        frame: Callable[[], DataFrame],
        reports: dict[int, bytes] | None = None,
        drop: Callable[[], None] = lambda: None,
    ) -> None:
        self.frame, self.drop = functools.cache(frame), drop
        self.reports = reports or {}

    def report(self, topic: Topic) -> np.ndarray:
        return np.frombuffer(self.reports.get(topic.code, b""), topic.dtype)

    def only(self, *topics: Topic) -> BlockTable:
        """Return a view of some topics. Dropping the view drops the whole table."""
        wanted = f"topic IN ({', '.join(f'{topic.code}, {topic.packed}' for topic in topics)})"
        return BlockTable(lambda: self.frame().where(wanted), self.reports, self.drop)

    def rows(self, topic: Topic) -> DataFrame:
        """Return the records of a topic as a DataFrame, with a long or a double for each field."""
        schema = pa.schema(
            (name, pa.float64() if topic.dtype[name].kind == "f" else pa.int64())
            for name in topic.dtype.names or ()
        )
        task = partial(_as_rows, topic, schema)
        return map_in_arrow(self.only(topic).frame(), task, spark_schema(schema))

    def collect(self, topic: Topic, count: int) -> np.ndarray:
        """Fetch a topic's records to the driver, in no fixed order. There must be ``count``."""
        data: dict[int, bytearray] = defaultdict(bytearray)
        chunks = self.only(topic).frame().select("topic", "chunk")
        for code, chunk in collect_rows(chunks, count * topic.dtype.itemsize):
            data[code] += chunk
        inbox = {code: np.frombuffer(buffer, np.uint8) for code, buffer in data.items()}
        records = Block(DRIVER, 1, inbox).take(topic)
        check_totals("collecting a table on the driver", records=(len(records), count))
        return records


def _as_rows(
    topic: Topic, schema: pa.Schema, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for inbox in messages.inboxes(batches):
        records = Block(0, 1, inbox).take(topic)
        for first in range(0, len(records), 1 << 16):
            batch = records[first : first + (1 << 16)]
            columns = [pa.array(batch[field.name]).cast(field.type) for field in schema]
            yield pa.RecordBatch.from_arrays(columns, schema=schema)


def as_messages(rows: DataFrame, blocks: int, send: Callable[..., None]) -> BlockTable:
    """Turn a table of int64 columns into messages, by ``send(block, *columns)`` on each batch."""

    def task(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            block = Block(0, blocks, {})
            send(block, *(to_numpy(values).copy() for values in batch.columns))
            yield from block.outgoing()

    return BlockTable(lambda: map_in_arrow(rows, task, SCHEMA))


class Runtime:
    """One job's use of the cluster: its number of blocks, its stored tables and its checkpoint."""

    def __init__(self, spark: SparkSession, scratch_dir: str | None) -> None:
        self.cores = check_workers(spark)
        self.store, self.blocks = Store(spark, scratch_dir), 1
        # Spark's own checkpoint directory is new each time, so no job can resume from there.
        self._may_resume = scratch_dir is not None
        self._checkpoint: Checkpoint | None = None
        self._steps = itertools.count()

    def resume(self, identity: Identity) -> None:
        """Record stored steps from now on, and skip a dead job's. This needs ``scratch_dir``."""
        if self._may_resume and self.store.scratch is not None:
            self._checkpoint = Checkpoint(self.store.scratch, self.store.folders, identity)

    def chain(self, description: str, records: int) -> Chain:
        return Chain(self, description, records)

    @functools.cached_property
    def zips_unions(self) -> bool:
        return zips_unions(self.store.spark)

    def tasks_for(self, records: int, in_a_task: int) -> int:
        """Return enough tasks for the records: a multiple of the cores, if there are more."""
        tasks = max(-(-records // in_a_task), min(self.cores, 1 + records // 1000))
        return tasks + -tasks % self.cores if tasks > self.cores else tasks

    def store_step(
        self, description: str, make: Callable[[], DataFrame], reports: bool = False
    ) -> BlockTable:
        """Store the table that ``make`` returns. A resumed job that has it never calls ``make``."""
        scratch, checkpoint = self.store.scratch, self._checkpoint
        if scratch is None or checkpoint is None:
            return self.store_unrecorded(description, make, reports)
        step = next(self._steps)
        path, note = checkpoint.path(step), checkpoint.recall(step)
        if note is None:
            with job_description(self.store.spark, description):
                footprint = scratch.write(make(), path)
                kept = scratch.read(path, SCHEMA, footprint)
                note = Note(footprint, _collect_reports(kept, reports))
            scratch.audit()  # a job that resumes from here will not look at the earlier steps
            checkpoint.note(step, note)
            return _stored_table(lambda: kept, note.reports, partial(scratch.delete, path))
        read = partial(scratch.read, path, SCHEMA, note.footprint)
        return _stored_table(read, note.reports, partial(scratch.delete, path))

    def store_unrecorded(
        self, description: str, make: Callable[[], DataFrame], reports: bool = False
    ) -> BlockTable:
        """Store a table that the checkpoint does not record, so a resumed job makes it again."""
        with job_description(self.store.spark, description):
            kept = self.store.materialize(make())
            return _stored_table(
                lambda: kept, _collect_reports(kept, reports), partial(self.store.drop, kept)
            )

    def post(self, step: Step) -> DataFrame:
        """Run a step on the driver, and return the messages that it sends."""
        block = Block(0, self.blocks, {})
        step(block)
        rows = [row for b in block.outgoing() for row in zip(*(c.to_pylist() for c in b.columns))]
        return self.store.spark.createDataFrame(rows, SCHEMA)

    def spread(self, table: BlockTable, step: Step) -> BlockTable:
        """Return the messages that a step sends when run on a table's records where they lie."""
        return BlockTable(
            lambda: map_in_arrow(
                table.frame(), partial(messages.run_anywhere, step, self.blocks), SCHEMA
            )
        )

    def release(self, keep_checkpoint: bool = False) -> None:
        """Free all that the job stored, unless its checkpoint is to be kept for a later job."""
        if self._checkpoint is not None:
            self._checkpoint.close()
        if keep_checkpoint and self._checkpoint is not None:
            self.store.abandon()
        else:
            self.store.release()


def _stored_table(
    frame: Callable[[], DataFrame], reports: dict[int, bytes], drop: Any
) -> BlockTable:
    # With != Spark would infer that no block is null, and no longer see that such tables are
    # partitioned alike.
    for_blocks = f"NOT block <=> {DRIVER}"
    return BlockTable(lambda: frame().where(for_blocks), reports, functools.cache(drop))


def _collect_reports(kept: DataFrame, wanted: bool) -> dict[int, bytes]:
    rows = kept.where(f"block = {DRIVER}").collect() if wanted else []
    rows.sort(key=lambda row: (row.topic, row.position))
    by_topic = itertools.groupby(rows, lambda row: row.topic)
    return {code: b"".join(row.chunk for row in chunks) for code, chunks in by_topic}


def _forget(topics: tuple[Topic, ...], block: Block) -> None:
    for topic in topics:
        block.take(topic)


class Chain:
    """Builds a query of stages. Steps between two exchanges run in one task, in order."""

    def __init__(self, runtime: Runtime, description: str, records: int) -> None:
        """``records`` only decides how the messages travel, which has no effect on any result."""
        self._runtime, self.description = runtime, description
        self._tasks = min(runtime.tasks_for(records, _RECORDS_IN_A_TASK), runtime.blocks)
        self._large = records >= _WORTH_LEAVING_IN_PLACE
        self._relayed = relay.pays(runtime.blocks, records)
        self._stages: list[tuple[list[Step], list[BlockTable]]] = [([], [])]
        self._paused: BlockTable | None = None
        self._to_drop: list[BlockTable] = []
        self._timer: Callable[[float], None] | None = None

    def dropping(self, *tables: BlockTable | None) -> Chain:
        """Drop these tables once the stages so far have run."""
        self._to_drop += filter(None, tables)
        return self

    def timed(self, timer: Callable[[float], None]) -> Chain:
        """Call ``timer`` with the seconds that the chain's next query takes."""
        self._timer = timer
        return self

    def described_as(self, description: str) -> Chain:
        self.description = description
        return self

    def do(self, step: Step, *using: BlockTable | None) -> Chain:
        """Add a step to this stage. The tables that it uses arrive with the stage's messages."""
        steps, tables = self._stages[-1]
        steps.append(step)
        tables += [table for table in using if table and table not in tables]
        return self

    def forget(self, *topics: Topic) -> Chain:
        """Add a step that removes these topics' records from each block."""
        return self.do(partial(_forget, topics))

    def exchange(self) -> Chain:
        """Begin a new stage, which receives the messages that the steps so far have sent."""
        self._stages.append(([], []))
        return self

    def finish(self, reports: bool = False) -> BlockTable:
        """Run the stages and store their output, which the caller must drop."""
        started = time.perf_counter()
        table = self._runtime.store_step(self.description, self._plan, reports)
        advance(min(0.5, 0.04 * len(self._stages)))
        if self._timer:
            self._timer(time.perf_counter() - started)
        self.abandon()
        return table

    def abandon(self) -> None:
        """Forget the stages, and drop the tables that were to be dropped after them."""
        for table in self.dropping(self._paused)._to_drop:
            table.drop()
        self._stages, self._paused, self._to_drop, self._timer = [([], [])], None, [], None

    def finish_unrecorded(self, reports: bool) -> BlockTable:
        """Run the stages as :meth:`finish` does, but leave the table out of the checkpoint."""
        return self._runtime.store_unrecorded(self.description, self._plan, reports)

    def lazy(self) -> BlockTable:
        """Return the stages' output unstored, so that it is computed each time that it is used."""
        return BlockTable(self._plan)

    def pause(self) -> BlockTable:
        """Run the stages to read their reports. The chain can then go on, as after an exchange."""
        table = self._paused = self.finish(reports=True)
        return table

    def _cut_lineage(self, frame: Any) -> DataFrame:
        store = self._runtime.store
        kept = store.materialize(frame)
        self.dropping(BlockTable(lambda: kept, drop=partial(store.drop, kept)))
        return kept

    def rows(self, columns: Callable[[Block], pa.Table], schema: str) -> DataFrame:
        """Return an unstored DataFrame of what ``columns`` makes of each block after its steps."""
        inbox, steps = self._up_to_last_stage()
        return map_in_arrow(
            inbox, partial(messages.read_out, steps, self._runtime.blocks, columns), schema
        )

    def _plan(self) -> DataFrame:
        return self._run(*self._up_to_last_stage())

    def _run(self, inbox: DataFrame, steps: list[Step]) -> DataFrame:
        blocks, kind = self._runtime.blocks, relay.Relaying if self._relayed else Block
        sent = map_in_arrow(inbox, partial(messages.run_stage, steps, blocks, kind), SCHEMA)
        if not self._relayed:
            return sent
        return map_in_arrow(self._delivery.of([sent]), partial(relay.forward, blocks), SCHEMA)

    @functools.cached_property
    def _delivery(self) -> Delivery:
        return Delivery(self._tasks)

    def _up_to_last_stage(self) -> tuple[DataFrame, list[Step]]:
        """Return the rows that arrive in the last stage, and that stage's steps."""
        sent = [] if self._paused is None else [self._paused.frame()]
        stages = [stage for stage in self._stages if stage[0]]
        uses = Counter(table for _, tables in stages for table in tables)
        resident = {
            table: self._delivery.of([table.frame()])
            for table, count in uses.items()
            if count > 1 and self._large and self._runtime.zips_unions
        }
        longest = _STAGES_OVER_CONNECT // (1 + self._relayed + bool(resident))
        for done, (steps, tables) in enumerate(stages, 1):
            moved = [table.frame() for table in tables if table not in resident]
            inbox = self._delivery.of(moved + sent, [resident[t] for t in tables if t in resident])
            if done < len(stages):
                frame = self._run(inbox, steps)
                sent = [
                    self._cut_lineage(frame) if done % longest == 0 and is_connect(frame) else frame
                ]
        return inbox, steps
