"""What distribution costs in modularity: 16 blocks, and a limit of a third of the edges."""

from __future__ import annotations

from statistics import mean

from benchmarks import figures, graphs
from benchmarks.figures import PEER_NAMES, Target, of_recorded, on_each
from benchmarks.spark_worker import SparkWorker
from benchmarks.suites.one_node import LARGE

GRAPHS = graphs.public(over=20_000) or ["lfr-1M"]
SMOKE_GRAPHS = graphs.public(over=20_000)[:1] or ["lfr-10k"]
_PEERS = ("louvain", "leiden_converged")


def measure(names, conf):
    with SparkWorker(conf) as worker:
        for name in names:
            limit = graphs.edge_count(name) // 3
            row = worker.job("spark.detect", name, 300, blocks=16, local_edge_limit=limit)
            yield {"method": "balanced", "recorded": graphs.recorded().get(name, {}), **row}


def tables(rows):
    lines = [
        [
            row["graph"],
            figures.score(row),
            *(f"{row['recorded'][peer]:.4f}" if row["recorded"] else "" for peer in _PEERS),
        ]
        for row in rows
    ]
    return [figures.table(["graph", "on Spark", *(PEER_NAMES[peer] for peer in _PEERS)], lines)]


def _shares_of_leiden(rows: list[dict]) -> dict[str, float | None]:
    large = [row for row in rows if row["recorded"] and row["edges"] > LARGE]
    return {row["graph"]: of_recorded(row, "leiden_converged") for row in large}


def targets(rows):
    louvain = {row["graph"]: of_recorded(row, "louvain") for row in rows if row["recorded"]}
    what = f"all graphs: modularity against {PEER_NAMES['louvain']}"
    found = on_each(what, louvain, "at least", 1)
    if leiden := _shares_of_leiden(rows):
        what = f"large graphs: modularity against {PEER_NAMES['leiden_converged']}"
        average = None if None in leiden.values() else mean(leiden.values())
        note = f"mean of {len(leiden)} graphs"
        found += on_each(what, leiden, "at least", 0.99)
        found.append(Target(what, average, "at least", 0.995, "{:.2%}", note))
    return found
