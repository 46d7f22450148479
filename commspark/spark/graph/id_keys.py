"""Between users' ids and the int64 keys by which blocks know their vertices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import to_arrow_type

from commspark.core.columns import table_of
from commspark.spark.graph import id_bytes
from commspark.spark.graph.blocks import LABELS, own_ids
from commspark.spark.runtime.dataflow import BlockTable, Chain, Runtime
from commspark.spark.runtime.messages import Block
from commspark.spark.runtime.spark_table import join


def are_hashed(id_type: T.DataType) -> bool:
    return not isinstance(id_type, (T.IntegralType, T.FloatType, T.DoubleType))


@dataclass(frozen=True)
class Keys:
    """A key is a whole id itself, or the hash of any other."""

    id_type: T.DataType
    runtime: Runtime
    salt: int = 0
    id_bytes: BlockTable | None = None  # of those that are hashed, at their owners
    count: int = 0  # of the names' records

    @property
    def arrow_type(self) -> pa.DataType:
        return to_arrow_type(self.id_type)

    def of(self, ids: Column) -> Column:
        if not are_hashed(self.id_type):
            return ids.cast("long")
        return F.when(ids.isNotNull(), F.xxhash64(F.lit(self.salt), ids))

    def listed(self) -> DataFrame:
        """``key`` and ``id``, of ids that are hashed."""
        chain = self.runtime.chain("spelling ids", self.count).do(_nothing, self.id_bytes)
        return chain.rows(partial(_listed, self.arrow_type), f"key long, id {self._spelled_type}")

    def restore_ids(self, df: DataFrame, *columns: str) -> DataFrame:
        """The table with these columns turned from keys back into ids."""
        order = df.columns
        for name in columns:
            if self.id_bytes is None:
                df = df.withColumn(name, F.col(name).cast(self.id_type))
            else:
                df = join(df, self.listed().toDF(name, "spelled"), name)
                df = df.withColumn(name, F.col("spelled")).select(order)
        return df

    def members(self, chain: Chain, ids: BlockTable) -> DataFrame:
        """``id`` and ``label``, from a chain whose blocks have the labels of the input."""
        if self.id_bytes is None:
            return self.restore_ids(
                chain.do(_nothing, ids).rows(_keyed, "id long, label long"), "id"
            )
        schema = f"id {self._spelled_type}, label long"
        return chain.do(_nothing, self.id_bytes).rows(partial(_named, self.arrow_type), schema)

    @property
    def _spelled_type(self) -> str:
        return self.id_type.simpleString()


def _nothing(block: Block) -> None:
    """A step that only brings a table to its stage."""


def _listed(kind: pa.DataType, block: Block) -> pa.Table:
    keys, spelled = id_bytes.from_records(block.take(id_bytes.ID_BYTES))
    return table_of(key=keys, id=id_bytes.decode(spelled, kind))


def _keyed(block: Block) -> pa.Table:
    return table_of(id=own_ids(block), label=block.get(LABELS))


def _named(kind: pa.DataType, block: Block) -> pa.Table:
    return table_of(id=_listed(kind, block)["id"], label=block.get(LABELS))
