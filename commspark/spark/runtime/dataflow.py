"""Runs steps on blocks, with a shuffle wherever they exchange messages.

A chain of stages is one lazy query, so a round costs Spark no checkpoint and no call to the
driver. Only where the driver must decide something is the chain stored.
A shuffle brings each block's rows to one task.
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
from commspark.spark.runtime.transfer import collect_rows
from commspark.spark.runtime.worker import map_in_arrow

_SETTINGS = "spark.sql.unionOutputPartitioning", "spark.sql.exchange.reuse"

_RECORDS_IN_A_TASK = 6_000_000
_WORTH_LEAVING_IN_PLACE = 1_000_000  # records: fewer are shuffled sooner than that is planned
_STAGES_OVER_CONNECT = 12  # in one query: protobuf reads no plan that is nested 100 deep

SCHEMA = (  # of messages. As text, Spark would parse it for each stage
    T.StructType()
    .add("block", T.IntegerType())
    .add("topic", T.IntegerType())
    .add("position", T.LongType())
    .add("chunk", T.BinaryType())
)


class Delivery:
    def __init__(self, tasks: int) -> None:
        self._tasks = tasks
        self._task = F.expr(f"array({_task_keys(tasks)})[pmod(block, {tasks})]")

    def of(self, frames: Sequence[DataFrame], delivered: Sequence[DataFrame] = ()) -> DataFrame:
        """The rows of all the tables. Spark moves those that were ``delivered`` no further, if it
        :func:`zips_unions`, and shuffles them only once in a query however often they are used."""
        if delivered and frames:
            frames = [self.of(frames)]
        together = functools.reduce(lambda a, b: a.union(b), [*delivered, *frames])
        return together.repartition(self._tasks, self._task)


def zips_unions(spark: SparkSession) -> bool:
    """Whether a union of tables that are partitioned alike stays so, as it can from Spark 4.1.

    It is tried too, since some engines have claimed that and then put the tables end to end.
    """
    with suppress(Exception):  # older and serverless sessions have no such settings
        if any(str(spark.conf.get(name)).lower() != "true" for name in _SETTINGS):
            return False
        delivery, rows = Delivery(2), spark.range(0, 2, 1, 1).selectExpr("int(id) AS block")
        both = delivery.of([rows], [delivery.of([rows])])
        with job_description(spark, "trying a shuffle"):
            return [row[0] for row in map_in_arrow(both, _count, "rows long").collect()] == [2, 2]
    return False


def _count(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    yield pa.RecordBatch.from_arrays([number_array([sum(map(len, batches))])], ["rows"])


@functools.cache
def _task_keys(tasks: int) -> str:
    """For each task, a number that Spark's hash sends there. Else some tasks would get two blocks
    and others none. Were Spark to change its hash, that imbalance would be the only harm."""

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
    """Stored messages and state of all blocks, and what they reported to the driver."""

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
        wanted = f"topic IN ({', '.join(f'{topic.code}, {topic.packed}' for topic in topics)})"
        return BlockTable(lambda: self.frame().where(wanted), self.reports, self.drop)

    def rows(self, topic: Topic) -> DataFrame:
        """The records of a topic, as a DataFrame with a column for each field."""
        fields = [(name, topic.dtype[name].kind) for name in topic.dtype.names or ()]
        schema = ", ".join(f"{name} {'double' if kind == 'f' else 'long'}" for name, kind in fields)
        return map_in_arrow(self.only(topic).frame(), partial(_as_rows, topic), schema)

    def collect(self, topic: Topic, count: int) -> np.ndarray:
        """The ``count`` records of a topic, on the driver and in no fixed order."""
        data: dict[int, bytearray] = defaultdict(bytearray)
        chunks = self.only(topic).frame().select("topic", "chunk")
        for code, chunk in collect_rows(chunks, count * topic.dtype.itemsize):
            data[code] += chunk
        inbox = {code: np.frombuffer(joined, np.uint8) for code, joined in data.items()}
        records = Block(DRIVER, 1, inbox).take(topic)
        check_totals("collecting them on the driver", records=(len(records), count))
        return records


def _as_rows(topic: Topic, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    names = list(topic.dtype.names or ())
    for inbox in messages.inboxes(batches):
        records = Block(0, 1, inbox).take(topic)
        for first in range(0, len(records), 1 << 16):
            part = records[first : first + (1 << 16)]
            yield pa.RecordBatch.from_arrays([pa.array(part[name]) for name in names], names)


def as_messages(rows: DataFrame, blocks: int, send: Callable[..., None]) -> BlockTable:
    """Return the messages that a function sends, given a block and batches of int64 columns."""

    def task(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            block = Block(0, blocks, {})
            send(block, *(to_numpy(values).copy() for values in batch.columns))
            yield from block.outgoing()

    return BlockTable(lambda: map_in_arrow(rows, task, SCHEMA))


class Runtime:
    """One call's hold on the cluster: its blocks, and what it has stored."""

    def __init__(self, spark: SparkSession, scratch_dir: str | None) -> None:
        self.cores = check_workers(spark)
        self.store, self.blocks = Store(spark, scratch_dir), 1
        self._may_resume = (
            scratch_dir is not None
        )  # Spark's own checkpoint directory is new each time
        self._checkpoint: Checkpoint | None = None
        self._steps = itertools.count()

    def resume(self, identity: Identity) -> None:
        """Note the steps from here on, and skip those done before. It needs ``scratch_dir``."""
        if self._may_resume and self.store.scratch is not None:
            self._checkpoint = Checkpoint(self.store.scratch, self.store.folders, identity)

    def chain(self, description: str, records: int) -> Chain:
        return Chain(self, description, records)

    @functools.cached_property
    def zips_unions(self) -> bool:
        return zips_unions(self.store.spark)

    def tasks_for(self, records: int, in_a_task: int) -> int:
        tasks = max(-(-records // in_a_task), min(self.cores, 1 + records // 1000))
        return tasks + -tasks % self.cores if tasks > self.cores else tasks

    def store_step(
        self, description: str, make: Callable[[], DataFrame], reports: bool = False
    ) -> BlockTable:
        """Store a step. A resumed job that had finished it never calls ``make``."""
        scratch, checkpoint = self.store.scratch, self._checkpoint
        if scratch is None or checkpoint is None:
            return self.store_unrecorded(description, make, reports)
        step = next(self._steps)
        path, note = checkpoint.path(step), checkpoint.recall(step)
        if note is None:
            with job_description(self.store.spark, description):
                footprint = scratch.write(make(), path)
                kept = scratch.read(path, SCHEMA, footprint)
                note = Note(footprint, _reports(kept, reports))
            scratch.audit()  # a job that resumes from here will not look at the earlier steps
            checkpoint.note(step, note)
            return _table(lambda: kept, note.reports, partial(scratch.delete, path))
        read = partial(scratch.read, path, SCHEMA, note.footprint)
        return _table(read, note.reports, partial(scratch.delete, path))

    def store_unrecorded(
        self, description: str, make: Callable[[], DataFrame], reports: bool = False
    ) -> BlockTable:
        with job_description(self.store.spark, description):
            kept = self.store.materialize(make())
            return _table(lambda: kept, _reports(kept, reports), partial(self.store.drop, kept))

    def post(self, step: Step) -> DataFrame:
        """Messages that a step writes on the driver."""
        block = Block(0, self.blocks, {})
        step(block)
        rows = [row for b in block.outgoing() for row in zip(*(c.to_pylist() for c in b.columns))]
        return self.store.spark.createDataFrame(rows, SCHEMA)

    def spread(self, table: BlockTable, step: Step) -> BlockTable:
        """Messages that a step makes of a table's records, without first moving them."""
        return BlockTable(
            lambda: map_in_arrow(
                table.frame(), partial(messages.run_anywhere, step, self.blocks), SCHEMA
            )
        )

    def release(self, keep_checkpoint: bool = False) -> None:
        if self._checkpoint is not None:
            self._checkpoint.close()
        if keep_checkpoint and self._checkpoint is not None:
            self.store.abandon()
        else:
            self.store.release()


def _table(frame: Callable[[], DataFrame], reports: dict[int, bytes], drop: Any) -> BlockTable:
    # With != Spark would infer that no block is null, and then not see such tables as alike.
    for_blocks = f"NOT block <=> {DRIVER}"
    return BlockTable(lambda: frame().where(for_blocks), reports, functools.cache(drop))


def _reports(kept: DataFrame, wanted: bool) -> dict[int, bytes]:
    rows = kept.where(f"block = {DRIVER}").collect() if wanted else []
    rows.sort(key=lambda row: (row.topic, row.position))
    groups = itertools.groupby(rows, lambda row: row.topic)
    return {code: b"".join(row.chunk for row in group) for code, group in groups}


class Chain:
    """Stages in the making. Steps between two exchanges run in one task, one after the other."""

    def __init__(self, runtime: Runtime, description: str, records: int) -> None:
        """``records`` only decides how the messages travel, which has no effect on any result."""
        self._runtime, self.description = runtime, description
        self._tasks = min(runtime.tasks_for(records, _RECORDS_IN_A_TASK), runtime.blocks)
        self._large = records >= _WORTH_LEAVING_IN_PLACE
        self._relayed = relay.pays(runtime.blocks, records)
        self._stages: list[tuple[list[Step], list[BlockTable]]] = [([], [])]
        self._paused: BlockTable | None = None
        self._spent: list[BlockTable] = []
        self._timer: Callable[[float], None] | None = None

    def dropping(self, *tables: BlockTable | None) -> Chain:
        """Drop these once the stages so far have run."""
        self._spent += filter(None, tables)
        return self

    def timed(self, timer: Callable[[float], None]) -> Chain:
        """It is told the seconds that the chain's next query takes."""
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

    def exchange(self) -> Chain:
        self._stages.append(([], []))
        return self

    def finish(self, reports: bool = False) -> BlockTable:
        """Run the stages. The caller owns the table."""
        started = time.perf_counter()
        table = self._runtime.store_step(self.description, self._plan, reports)
        advance(min(0.5, 0.04 * len(self._stages)))
        if self._timer:
            self._timer(time.perf_counter() - started)
        self.abandon()
        return table

    def abandon(self) -> None:
        """Forget the stages, and drop what they were to use up."""
        for spent in self.dropping(self._paused)._spent:
            spent.drop()
        self._stages, self._paused, self._spent, self._timer = [([], [])], None, [], None

    def finish_aside(self, reports: bool) -> BlockTable:
        """As :meth:`finish`, for a table that is no step of the checkpoint."""
        return self._runtime.store_unrecorded(self.description, self._plan, reports)

    def lazy(self) -> BlockTable:
        """The stages' output, worked out each time that it is used."""
        return BlockTable(self._plan)

    def pause(self) -> BlockTable:
        """Run the stages for their reports. This is an exchange: the chain goes on from here."""
        table = self._paused = self.finish(reports=True)
        return table

    def _cut(self, frame: Any) -> DataFrame:
        store = self._runtime.store
        kept = store.materialize(frame)
        self.dropping(BlockTable(lambda: kept, drop=partial(store.drop, kept)))
        return kept

    def rows(self, columns: Callable[[Block], pa.Table], schema: str) -> DataFrame:
        """The table that the blocks give after their last step. It is as :meth:`lazy`."""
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
        """What arrives in that stage, and its steps."""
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
                sent = [self._cut(frame) if done % longest == 0 and is_connect(frame) else frame]
        return inbox, steps
