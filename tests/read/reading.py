"""Helpers that save and read files, and give their rows in one form on either engine."""

from collections import Counter

import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq

from commspark.options import KINDS, Options
from commspark.read.columns.names import MEMBERSHIP, VERTICES
from commspark.read.files import read_graph, read_table
from commspark.read.memberships import read_previous
from commspark.read.options import ReadOptions


def rows(table):
    """Return a count of each row, so that order does not matter but an id's type does."""
    if isinstance(table, pa.Table):
        return Counter(zip(*(column.to_pylist() for column in table.columns)))
    return Counter(map(tuple, table.collect()))


def saved(folder, content, name="edges.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def saved_table(table, path):
    """Save a pandas table in the format that the path's suffix names."""
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    writers = {
        ".csv": lambda: table.to_csv(path, index=False),
        ".tsv": lambda: table.to_csv(path, index=False, sep="\t"),
        ".jsonl": lambda: table.to_json(path, orient="records", lines=True),
        ".json": lambda: table.to_json(path, orient="records"),
        ".xlsx": lambda: table.to_excel(path, index=False),
        ".parquet": lambda: pq.write_table(arrow, path),
        ".orc": lambda: pyarrow.orc.write_table(arrow, path),
    }
    writers[path.suffix]()
    return path


def graph(path, spark=None, scratch_dir=None, **options):
    kind = Options.for_measuring({name: options.pop(name, None) for name in KINDS})
    return read_graph(path, ReadOptions.from_keywords(options).for_kind(kind), spark, scratch_dir)


def edges(path, spark=None, **options):
    return rows(graph(path, spark, **options).edges)


def read_vertices(path, spark=None, extra=()):
    return read_table(VERTICES, path, ReadOptions().with_identifying_columns(extra), spark, None)


def read_membership(path, spark=None, extra=()):
    return read_table(MEMBERSHIP, path, ReadOptions().with_identifying_columns(extra), spark, None)


def previous_run(path, spark=None, extra=()):
    """Read a membership with its sidecar, as ``initial`` is read."""
    return read_previous(path, ReadOptions().with_identifying_columns(extra), spark)


def counts(tables):
    """Return the number of vertices, the number of distinct undirected pairs, and the weight."""
    found = list(rows(tables.edges).elements())
    declared = [] if tables.vertices is None else list(rows(tables.vertices))
    vertices = {end for row in found + declared for end in row[:2]}
    pairs = {frozenset(row[:2]) for row in found}
    return len(vertices), len(pairs), sum(row[2] if len(row) > 2 else 1 for row in found)
