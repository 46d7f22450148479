"""The table operations of ``core.table_protocol``, on Spark.

Rows are numbered without sending them through one task. Unlike Spark's own ``sum``, the sums of
:func:`sum_by` do not depend on the order of the rows.
"""

from __future__ import annotations

from itertools import accumulate
from typing import Any

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from commspark.core.columns import number_array, sql_name, table_of
from commspark.core.ids.spark_types import as_text, joined_text
from commspark.core.table_protocol import Aggregate, ColumnType, Row, Table
from commspark.spark.runtime.store import Store
from commspark.spark.runtime.transfer import download, upload

# monotonically_increasing_id() holds the partition above this many bits, and the row below.
ROW_BITS = 33


def number_few_rows(df: DataFrame, order: list[Column], name: str, store: Store) -> DataFrame:
    """Number the rows of a small table from 0, as :func:`number_rows` does, but in one job."""
    ordered = df.repartition(1).sortWithinPartitions(*order)
    return store.materialize(ordered.withColumn(name, F.monotonically_increasing_id()))


def number_rows(
    df: DataFrame, order: list[Column], name: str, store: Store, start: int = 0
) -> DataFrame:
    """Add an int64 column ``name`` that counts up from ``start`` in the given order.

    The order must be total: then a retried task sorts its range of rows just as before. Each row's
    position is stored as data, so it doesn't matter how Spark partitions the table afterwards. The
    driver sees one count for each partition.
    """
    stored = store.materialize(df.orderBy(*order).withColumn(name, F.monotonically_increasing_id()))
    partition = F.shiftright(name, ROW_BITS).cast("int")
    counts = {row[0]: row[1] for row in stored.groupBy(partition).count().collect()}
    sizes = (counts.get(index, 0) for index in range(max(counts, default=0)))
    # One expression for the whole array: a literal apiece would be a call to the JVM apiece.
    firsts = F.expr(f"array({', '.join(f'{n}L' for n in accumulate(sizes, initial=start))})")
    first = F.element_at(firsts, partition + 1)  # Connect 3.5 takes no column between brackets
    return stored.withColumn(name, first + F.col(name).bitwiseAND(2**ROW_BITS - 1))


def sum_by(df: DataFrame, keys: list[str], value: Column, name: str) -> DataFrame:
    """Sum ``value`` for each key, whatever the rows' order. Keys with only zeros are left out.

    Values of about one magnitude are scaled to whole numbers and added exactly. A key's few
    subtotals are then added in rising order.
    """
    unit = F.pow(2.0, F.greatest(F.floor(F.log2(F.abs(value)) / 8) * 8 - 53, F.lit(-1074)))
    whole = (value / F.col("_unit")).cast("long").cast("decimal(20,0)")
    subtotals = (
        df.where(value != 0)
        .withColumn("_unit", unit)
        .groupBy(*keys, "_unit")
        .agg(F.sum(whole).cast("double").alias("_units"))
    )
    rising = F.array_sort(F.collect_list(F.col("_units") * F.col("_unit")))
    total = F.aggregate(rising, F.lit(0.0), lambda so_far, subtotal: so_far + subtotal)
    return subtotals.groupBy(*keys).agg(total.alias(name))


def join(left: DataFrame, right: DataFrame, on: Any, how: str = "inner") -> DataFrame:
    """Join two tables that grow with the graph, without letting Spark broadcast either.

    Spark would try to, since it takes the size of packed files for the size of their rows.
    """
    return left.join(right.hint("merge"), on, how)


def quoted_column(name: str) -> Column:
    """Return the column of a name that a user chose, which may have dots or backticks."""
    return F.col(sql_name(name))


def _column(column: str | Column) -> Column:
    return quoted_column(column) if isinstance(column, str) else column


def _sorted_by(order: tuple[str, ...]) -> list[Column]:
    return [
        quoted_column(k[1:]).desc_nulls_last() if k[0] == "-" else quoted_column(k).asc_nulls_last()
        for k in order
    ]


def _aggregated(aggregates: dict[str, Aggregate]) -> list[Column]:
    return [getattr(F, f)(_column(column)).alias(name) for name, (f, column) in aggregates.items()]


class SparkTable:
    """A DataFrame behind the ``Table`` protocol, which documents these methods."""

    def __init__(self, native: DataFrame, store: Store) -> None:
        self.native, self._store = native, store

    @property
    def names(self) -> list[str]:
        return self.native.columns

    def wrap(self, native: DataFrame) -> Table:
        return SparkTable(native, self._store)

    def from_lists(self, **columns: list[int]) -> Table:
        table = table_of(**{name: number_array(values) for name, values in columns.items()})
        return self.wrap(upload(self._store.spark, table))

    def kind(self, name: str) -> ColumnType:
        kind = self.native.schema[name].dataType
        if isinstance(kind, T.IntegralType):
            return ColumnType("integer", kind.simpleString())
        if isinstance(kind, (T.FloatType, T.DoubleType)):
            return ColumnType("fraction", kind.simpleString())
        if isinstance(kind, T.StringType):
            return ColumnType("text", "string")
        nested = isinstance(kind, (T.ArrayType, T.MapType, T.StructType))
        return ColumnType("nested" if nested else "other", kind.simpleString())

    def __getitem__(self, name: str) -> Column:
        return F.col(name)

    def lit(self, value: float | str) -> Column:
        return F.lit(value)

    def is_present(self, name: str) -> Column:
        if self.kind(name).family == "fraction":
            return F.col(name).isNotNull() & ~F.isnan(name)
        return F.col(name).isNotNull()

    def when(self, condition: Column, value: Any, otherwise: Any = None) -> Column:
        return F.when(condition, value).otherwise(otherwise)

    def as_integer(self, name: str) -> Column:
        kind = self.native.schema[name].dataType
        if isinstance(kind, T.IntegralType):
            return F.col(name).cast("long")
        if not isinstance(kind, (T.StringType, T.NumericType)):
            return F.lit(None).cast("long")
        integer = F.expr(f"try_cast({name} AS BIGINT)")
        round_trip = integer.cast("string") if isinstance(kind, T.StringType) else integer
        return F.when(round_trip == F.col(name), integer)

    def as_float32(self, name: str) -> Column:
        return F.col(name).cast("float")

    def field(self, name: str, field: str) -> Column:
        return quoted_column(name).getField(field)

    def text(self, *names: str) -> Column:
        schema = self.native.schema
        return joined_text(*(as_text(quoted_column(name), schema[name].dataType) for name in names))

    def sum_over(self, column: Column, by: tuple[str, ...]) -> Column:
        return F.sum(column.cast("long")).over(Window.partitionBy(*by))

    def is_first_over(self, among: Column, by: tuple[str, ...], *order: str) -> Column:
        window = Window.partitionBy(*by).orderBy(among.desc(), *_sorted_by(order))
        return among & (F.row_number().over(window) == 1)

    def select(self, *names: str, **columns: str | Column) -> Table:
        made = (_column(column).alias(name) for name, column in columns.items())
        return self.wrap(self.native.select(*map(quoted_column, names), *made))

    def assign(self, **columns: str | Column) -> Table:
        return self.wrap(self.native.withColumns({k: _column(v) for k, v in columns.items()}))

    def where(self, condition: Column) -> Table:
        return self.wrap(self.native.where(condition))

    def join(self, other: Table, on: str, how: str = "inner") -> Table:
        return self.wrap(join(self.native, other.native, on, how))

    def where_in(self, name: str, values: list[Any]) -> Table:
        return self.where(F.col(name).isin(values))

    def union(self, other: Table) -> Table:
        return self.wrap(self.native.unionByName(other.native, allowMissingColumns=True))

    def group_by(self, *keys: str, **aggregates: Aggregate) -> Table:
        return self.wrap(self.native.groupBy(*keys).agg(*_aggregated(aggregates)))

    def top(self, count: int, *order: str, by: str | None = None) -> list[Row]:
        if by is None:
            return self.wrap(self.native.orderBy(*_sorted_by(order)).limit(count)).rows()
        # Spark cuts each partition down to its best rows before it shuffles for such a window.
        place = F.row_number().over(Window.partitionBy(by).orderBy(*_sorted_by(order)))
        rows = self.assign(place=place).where(F.col("place") <= count).rows()
        return sorted(rows, key=lambda row: row.pop("place"))

    def numbered(self, name: str, *order: str, start: int = 0) -> Table:
        return self.wrap(number_rows(self.native, _sorted_by(order), name, self._store, start))

    def sorted(self, *order: str) -> Table:
        return self

    def aggregate(self, **aggregates: Aggregate) -> Row:
        return self.native.agg(*_aggregated(aggregates)).collect()[0].asDict(recursive=True)

    def rows(self) -> list[Row]:
        return [row.asDict() for row in self.native.collect()]

    def to_arrow(self) -> Any:
        return download(self.native)

    def materialize(self) -> Table:
        return self.wrap(self._store.materialize(self.native))
