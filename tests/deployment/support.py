"""What the deployment tests share: a graph, other environments, and pytest in another process."""

import json
import os
import sys
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pyspark

from commspark import cli
from commspark.generate import lfr
from tests.servers import ROOT, run, script

SUITES = Path(__file__).parent / "suites"
BARE = {
    "HOME": os.devnull,
    "XDG_CACHE_HOME": None,
    "PYTHONPATH": None,
    "SPARK_HOME": Path(pyspark.__file__).parent,
}
"""The variables of a machine that has Spark, but no commspark and no home that can be written."""
CLIQUES = [{f"v{clique}-{member}" for member in range(5)} for clique in range(6)]


def tangled_graph():
    """Fractional weights, hanging trees, a self-loop, a repeated pair and a component apart."""
    planted = lfr(400, mean_degree=8, mixing=0.3, min_community=10, max_community=40)
    extra = [(0, 400), (400, 401), (400, 402), (5, 5), (500, 501), (501, 500)]
    extra += [(vertex, 410 + vertex) for vertex in range(10)]
    edges = pd.concat([planted.edges().to_pandas(), pd.DataFrame(extra, columns=["src", "dst"])])
    edges["weight"] = 0.1 + np.arange(len(edges)) * 37 % 101 / 53
    return edges.reset_index(drop=True)


def clique_ring():
    """The edges of a graph whose communities are CLIQUES."""
    inner = [(a, b) for clique in CLIQUES for a in clique for b in clique if a < b]
    ring = [(min(CLIQUES[i - 1]), max(CLIQUES[i])) for i in range(len(CLIQUES))]
    return pd.DataFrame(sorted(inner + ring), columns=["src", "dst"])


def as_sets(membership):
    """Of a pandas table, in the order of the communities' numbers."""
    return [set(ids) for _, ids in membership.groupby("community")["id"]]


def command(*arguments):
    """Run the command line in this process, on its Spark session."""
    return cli.main([str(argument) for argument in arguments])


def python_of(environment):
    return Path(script("environment.sh", environment)) / "bin/python"


def jars(name, python=sys.executable):
    return script("jars.sh", name, PYTHON=python, SPARK_HOME=None)


def run_suite(folder, *arguments, python=sys.executable, launcher=(), settings=None, **variables):
    """Run tests that need a JVM or a Python of their own, and return what they recorded."""
    report = folder / "report.xml"
    run(
        *launcher,
        *(python, "-m", "pytest", "-q", "--tb=short", "--durations=5", "-p", "no:cacheprovider"),
        *(f"--basetemp={folder / 'work'}", f"--junitxml={report}", "-o", "junit_family=xunit1"),
        *(f"--spark-conf={name}={value}" for name, value in (settings or {}).items()),
        *arguments,
        cwd=ROOT,
        PYTHONPATH=ROOT,
        SPARK_HOME=None,
        **variables,
    )
    cases = list(ElementTree.parse(report).iter("testcase"))
    assert any(case.find("skipped") is None for case in cases), "every test was skipped"
    return {
        f"{case.get('name')}: {item.get('name')}": json.loads(item.get("value"))
        for case in cases
        for item in case.iter("property")
    }


def check_against_networkx(edges, membership, modularity, resolution=1):
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from(edges[["src", "dst", "weight"]].itertuples(index=False))
    communities = as_sets(membership)
    assert len(membership) == len(graph)
    expected = nx.community.modularity(graph, communities, resolution=resolution)
    assert abs(modularity - expected) < 1e-9
    assert all(nx.is_connected(graph.subgraph(community)) for community in communities)
