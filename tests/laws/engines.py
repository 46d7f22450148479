"""Runs a case on one node or on Spark, and gives its tables back in the case's own numbers."""

import contextlib
import io
import itertools
from collections import defaultdict
from functools import cached_property
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

import commspark
from commspark import cli
from commspark.core.ids import string_numbering
from commspark.groupby import small_groups
from commspark.local import spill, threads
from commspark.options import PAIR_RULES, SCANNING, SCORING
from commspark.read import streaming
from tests.laws.draw import IDS, KEYS, TABLES, is_plain, objective
from tests.laws.reference import keyed


class Engine:
    """Runs jobs on the session given, or else on one node. ``close`` frees their results."""

    def __init__(self, folder, spark=None, thorough=False):
        """Only a ``thorough`` one runs what takes a minute to compile for one kind of graph."""
        self.folder, self.spark, self.thorough = folder, spark, thorough
        self._numbers, self._held = itertools.count(), contextlib.ExitStack()
        self.close, self.afterwards = self._held.close, self._held.callback
        folder.mkdir(exist_ok=True)

    def path(self, suffix=""):
        return self.folder / f"{next(self._numbers)}{suffix}"

    def lower_the_sizes(self, case):
        """Make a small graph take the paths of a large one, until ``close``."""
        sizes = [(streaming, "LEAST_ROWS", 1), (streaming, "_BATCH_ROWS", 64 + len(case.rows) // 9)]
        sizes += [(spill, "LARGE_BYTES", 512)] * (len(case.rows) < threads.ARCS_FOR_PARALLEL_RUNS)
        sizes.append((string_numbering, "MANY_STRINGS", 1))
        if self.thorough or (is_plain(case) and objective(case) == "modularity"):
            sizes.append((small_groups, "_FEWEST", 1))
        if self.spark:
            from commspark.spark.graph import hubs, level
            from commspark.spark.stages import subgraphs

            sizes.append((level, "_EDGES_WORTH_ROUNDING", 1))
            sizes.append((subgraphs, "EDGES_THAT_ANY_TASK_HOLDS", len(case.rows) // 2))
            sizes.append((hubs, "hub_degree", lambda rows, blocks: max(64, rows // 100)))
        for module, name, value in sizes:
            self._held.enter_context(mock.patch.object(module, name, value))

    def file(self, case, table):
        pq.write_table(case.spelled(table), path := self.path(".parquet"))
        return path

    def table(self, case, table):
        """Return one of the case's tables, or None, as this engine takes it."""
        if table is None or self.spark is None:
            return table if table is None else case.spelled(table)
        parts = 1 + len(table) % 3 + case.from_file
        return self.spark.read.parquet(str(self.file(case, table))).repartition(parts)

    def graph(self, case):
        edges = self.file if case.from_file and not self.spark else self.table
        return {"edges": edges(case, case.rows), "vertices": self.table(case, case.vertices)}

    def pairs(self, case):
        return {name: self.table(case, getattr(case, name)) for name in PAIR_RULES}

    def detect(self, case, **keywords):
        keywords = {"initial": self.table(case, case.initial), **case.options, **keywords}
        result = commspark.detect(**self.graph(case), **self.pairs(case), **keywords)
        return Answer(case, self._held.enter_context(result))

    def score(self, case, membership, truth=None, **keywords):
        taken = {name: value for name, value in case.options.items() if name in SCORING}
        graph = self.graph(case) | self.pairs(case)
        return commspark.score(**graph, membership=membership, truth=truth, **taken | keywords)

    def scan(self, case, **keywords):
        taken = {name: value for name, value in case.options.items() if name in SCANNING}
        return commspark.scan(**self.graph(case), **taken, **keywords)

    def command(self, case, *flags):
        """Run the case as ``commspark detect``, which must succeed."""
        words = ["detect", self.file(case, case.rows), "--quiet", *flags]
        words += ["--engine", "spark" if self.spark else "local"]
        for name in TABLES:
            if (table := getattr(case, name)) is not None:
                words += [f"--{name}".replace("_", "-"), self.file(case, table)]
        for name, value in case.options.items():
            name, value = name.replace("_", "-"), self.path() if name == "hierarchy" else value
            words.append(f"--{name}" if value is True else f"--{name}={value}")
            words[-1] = f"--no-{name}" if value is False else words[-1]
        with contextlib.redirect_stderr(io.StringIO()) as said:
            status = cli.main(list(map(str, words)))
        assert status == 0, f"The command failed: {said.getvalue()}"


class Answer:
    """A result, with the case's numbers for ids and groups."""

    def __init__(self, case, result):
        self.case, self.result, self.summary = case, result, result.summary

    def table(self, name):
        table = getattr(self.result, name)
        if not isinstance(table, pd.DataFrame):  # collecting rows keeps every int64 exact
            table = pd.DataFrame(table.collect(), columns=table.columns, dtype=object)
        numbered = {}
        for column in {"id", "tenant"}.intersection(table):
            numbers = self._ids if column == "id" else self._keys
            numbered[column] = [numbers[_plain(value)] for value in table[column].tolist()]
        return table.assign(**numbered)

    def by_group(self, name):
        """Return each group's rows of a table, as dicts."""
        rows = defaultdict(list)
        for row in self.table(name).to_dict("records"):
            rows[row.pop("tenant", None)].append(row)
        return rows

    @cached_property
    def labels(self):
        """For each group, the community of each vertex."""
        membership = self.table("membership")
        labels = labels_in(membership)
        assert sum(map(len, labels.values())) == len(membership), "A vertex appears twice."
        return labels

    @cached_property
    def _ids(self):
        most = self.case.rows[["src", "dst"]].to_numpy().max(initial=0)
        if self.case.vertices is not None:
            most = max(most, self.case.vertices["id"].max())
        return {IDS[self.case.ids][1](number): number for number in range(most + 1)}

    @cached_property
    def _keys(self):
        return {KEYS[self.case.keys][1](number): number for number in range(10)}


def labels_in(table, column="community"):
    labels = defaultdict(dict)
    for (group, vertex), label in zip(keyed(table), table[column].tolist()):
        labels[group][vertex] = label
    return dict(labels)


def _plain(value):
    if isinstance(value, bytearray):
        return bytes(value)
    return None if value is pd.NA or (isinstance(value, float) and np.isnan(value)) else value
