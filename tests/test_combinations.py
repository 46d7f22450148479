"""Walks the table "What works together" of docs/kinds.md, on each engine."""

import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import commspark
from commspark import GateError, InputError
from tests.oracles import frame, rows_of
from tests.servers import ROOT

KINDS = {
    "directed": {"directed": True},
    "bipartite": {"bipartite": True},
    "by": {"by": "shop"},
    "by + directed": {"by": "shop", "directed": True},
    "by + bipartite": {"by": "shop", "bipartite": True},
    "threshold": {"threshold": 0.5},
    "by + threshold": {"by": "shop", "threshold": 0.5},
    "bipartite + threshold": {"bipartite": True, "threshold": 0.5},
    "by + bipartite + threshold": {"by": "shop", "bipartite": True, "threshold": 0.5},
}
GROUPS, SIZE = 6, 8


def edges_for(kind):
    """Six tight groups in a ring, once for each shop. Scores are low between them."""
    edges = frame(nx.ring_of_cliques(GROUPS, SIZE).to_directed())
    edges = edges[(edges["src"] * 3 + edges["dst"]) % 5 > 0]
    edges = edges.assign(weight=np.where(edges["src"] // SIZE == edges["dst"] // SIZE, 0.9, 0.2))
    return pd.concat([edges.assign(shop=shop) for shop in "xy"]) if "by" in kind else edges


class Case:
    def __init__(self, kind, convert, engine, folder):
        self.edges, self.options = convert(edges_for(KINDS[kind])), {**KINDS[kind], **engine}
        self.folder, self.by = folder, ["shop"] * ("by" in self.options)
        self.key = [*self.by, *["side"] * ("bipartite" in self.options), "id"]
        self.graphs, self.size = 1 + len(self.by), SIZE * (1 + ("bipartite" in self.options))

    def detect(self, **options):
        return commspark.detect(self.edges, effort="fast", **self.options, **options)

    def sizes(self, **options):
        with self.detect(**options) as result:
            return rows_of(result.membership).groupby([*self.by, "community"]).size()

    def auto(self):
        assert self.sizes(resolution="auto").tolist() == [self.size] * GROUPS * self.graphs

    def finest(self):
        assert self.sizes(resolution="finest").tolist() == [self.size] * GROUPS * self.graphs

    def n_communities(self):
        assert len(self.sizes(n_communities=2)) == 2 * self.graphs

    def size_limits(self):
        assert self.sizes(max_community_size=5).max() <= 5
        if "threshold" not in self.options:  # no positive edge joins two groups
            assert self.sizes(min_community_size=self.size + 1).min() > self.size

    def initial(self):
        with self.detect() as first:
            earlier = rows_of(first.membership).assign(community=lambda t: 50 - t["community"])
        with self.detect(initial=earlier, max_changed_share=0) as second:
            both = rows_of(second.membership).merge(earlier, on=self.key)
            assert len(both) == len(earlier) and both["community_x"].equals(both["community_y"])
            assert list(rows_of(second.changes)["event"]) == ["continued"] * GROUPS * self.graphs

    def gates(self):
        with pytest.raises(GateError, match="min_modularity"):
            self.detect(min_modularity=0.95)

    def hierarchy(self):
        with self.detect(hierarchy=True) as result:
            both = rows_of(result.hierarchy).merge(rows_of(result.membership), on=self.key)
        assert len(both) == self.size * GROUPS * self.graphs
        assert both.iloc[:, -2].equals(both["community"])

    def affinities(self):
        with self.detect() as result:
            own = rows_of(result.affinities).merge(rows_of(result.membership))
        assert len(own) == self.size * GROUPS * self.graphs and own["share"].min() > 0.9

    def score(self):
        with self.detect() as result:
            scores = commspark.score(self.edges, result, result, **self.options)
        assert (scores["modularity"], scores["ari"]) == (pytest.approx(result.modularity), 1)
        assert (scores["communities"], scores["disconnected_communities"]) == (
            GROUPS * self.graphs,
            0,
        )

    def report(self):
        with self.detect() as result:
            result.report(self.folder / "page.html")
        assert (self.folder / "page.html").read_text().count('id="rank-') == GROUPS * self.graphs

    def export(self):
        with self.detect() as result:
            result.export(self.folder / "graph.graphml")
        graph = nx.read_graphml(self.folder / "graph.graphml")
        assert (len(graph), graph.size()) == (result.summary["vertices"], result.summary["edges"])
        assert len({label for _, label in graph.nodes(data="community")}) == GROUPS * self.graphs
        assert graph.is_directed() == ("directed" in self.options)

    def graphframes(self):
        """Needs their jar, so deployment/suites/graphframes_jar.py walks this row."""
        with self.detect() as result:
            graph, coarse = result.to_graphframe(), result.community_graphframe()
            ids = [row["id"] for row in graph.vertices.collect()]
            ends = graph.triplets.selectExpr("src.community", "dst.community").collect()
            assert len(set(ids)) == len(ids) == self.size * GROUPS * self.graphs
            assert len(ends) == result.summary["edges"]
            labels = {row["id"] for row in coarse.vertices.collect()}
            assert {label for pair in ends for label in pair} == labels
            assert len(labels) == GROUPS * self.graphs
            assert coarse.triplets.count() == result.community_graph.count()

    def scan(self):
        assert GROUPS in commspark.scan(self.edges, **self.options)["communities"].tolist()

    def other_objectives(self):
        assert len(self.sizes(objective="f2")) >= GROUPS * self.graphs

    def other_algorithms(self):
        for name in ("constrained-louvain", "lci"):
            assert len(self.sizes(algorithm=name)) >= GROUPS * self.graphs


STEPS = {
    'resolution="auto"': Case.auto,
    'resolution="finest"': Case.finest,
    "n_communities": Case.n_communities,
    "initial, with stable ids": Case.initial,
    "the size limits": Case.size_limits,
    "hierarchy": Case.hierarchy,
    "affinities": Case.affinities,
    "the gates": Case.gates,
    "score": Case.score,
    "the report": Case.report,
    "export": Case.export,
    "GraphFrames": Case.graphframes,
    "scan": Case.scan,
    "objectives other than its default": Case.other_objectives,
    "constrained-louvain and lci": Case.other_algorithms,
}


def cells():
    text = (ROOT / "docs/kinds.md").read_text("utf-8").partition("## What works together")[2]
    lines = re.findall(r"^\|(.*)\|$", text.replace("`", ""), re.M)
    header, _, *rows = ([entry.strip() for entry in line.split("|")] for line in lines)
    assert header[1:] == list(KINDS) and [row[0] for row in rows] == list(STEPS)
    return [(row[0], kind, word) for row in rows for kind, word in zip(header[1:], row[1:])]


def walk(case, step, kind, word):
    if word == "yes":
        STEPS[step](case)
    else:
        with pytest.raises(InputError, match="|".join(KINDS[kind])):
            STEPS[step](case)


def walk_on_spark(spark, scratch, folder, step, kind, word):
    """Groups are solved by tasks, and a single graph goes through a level in blocks."""
    engine = {} if "by" in kind else {"local_edge_limit": 150, "blocks": 2}
    walk(Case(kind, spark.createDataFrame, {**engine, **scratch}, folder), step, kind, word)


WITH_A_JAR = [cell for cell in cells() if cell[0] == "GraphFrames"]
WITHOUT_A_JAR = [cell for cell in cells() if cell not in WITH_A_JAR]


@pytest.mark.parametrize(("step", "kind", "word"), WITHOUT_A_JAR)
def test_on_one_node(step, kind, word, tmp_path):
    walk(Case(kind, lambda edges: edges, {}, tmp_path), step, kind, word)


def test_on_one_node_a_graphframe_is_refused(tmp_path):
    with pytest.raises(InputError, match="A GraphFrame needs Spark"):
        Case("by", lambda edges: edges, {}, tmp_path).graphframes()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "kind", "word"),
    [
        cell
        for cell in WITHOUT_A_JAR
        if cell[1]
        in ("directed", "bipartite", "by + bipartite", "by + threshold", "bipartite + threshold")
    ],
)
def test_on_spark(step, kind, word, tmp_path, spark, scratch):
    walk_on_spark(spark, scratch, tmp_path, step, kind, word)
