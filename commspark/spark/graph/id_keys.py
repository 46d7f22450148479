"""Converts between users' ids and the int64 *keys* by which blocks know their vertices.

``spark/__init__.py`` defines *block*, *level* and *chain*.
"""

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
    """The keys of one input. An id that is a whole number is its own key, and others are hashed."""

    id_type: T.DataType
    runtime: Runtime
    salt: int = 0
    id_bytes: BlockTable | None = None  # the bytes of hashed ids, at the owners of their keys
    count: int = 0  # of the records in ``id_bytes``

    @property
    def arrow_type(self) -> pa.DataType:
        return to_arrow_type(self.id_type)

    def of(self, ids: Column) -> Column:
        if not are_hashed(self.id_type):
            return ids.cast("long")
        return F.when(ids.isNotNull(), F.xxhash64(F.lit(self.salt), ids))

    def listed(self) -> DataFrame:
        """Return a table of ``key`` and ``id``. The ids must be of a type that is hashed."""
        chain = self.runtime.chain("restoring the ids", self.count).do(_do_nothing, self.id_bytes)
        return chain.rows(partial(_keys_and_ids, self.arrow_type), f"key long, id {self._sql_type}")

    def restore_ids(self, df: DataFrame, *columns: str) -> DataFrame:
        """Return the table with these columns turned from keys back into ids."""
        order = df.columns
        for name in columns:
            if self.id_bytes is None:
                df = df.withColumn(name, F.col(name).cast(self.id_type))
            else:
                df = join(df, self.listed().toDF(name, "spelled"), name)
                df = df.withColumn(name, F.col("spelled")).select(order)
        return df

    def members(self, chain: Chain, ids: BlockTable) -> DataFrame:
        """Return a table of ``id`` and ``label``, from a chain that labels the input's level."""
        if self.id_bytes is None:
            return self.restore_ids(
                chain.do(_do_nothing, ids).rows(_keys_and_labels, "id long, label long"), "id"
            )
        schema = f"id {self._sql_type}, label long"
        return chain.do(_do_nothing, self.id_bytes).rows(
            partial(_ids_and_labels, self.arrow_type), schema
        )

    @property
    def _sql_type(self) -> str:
        return self.id_type.simpleString()


def _do_nothing(block: Block) -> None:
    """Do nothing. This step serves only to bring a table to its stage."""


def _keys_and_ids(kind: pa.DataType, block: Block) -> pa.Table:
    keys, encoded = id_bytes.from_records(block.take(id_bytes.ID_BYTES))
    return table_of(key=keys, id=id_bytes.decode(encoded, kind))


def _keys_and_labels(block: Block) -> pa.Table:
    return table_of(id=own_ids(block), label=block.get(LABELS))


def _ids_and_labels(kind: pa.DataType, block: Block) -> pa.Table:
    return table_of(id=_keys_and_ids(kind, block)["id"], label=block.get(LABELS))
