"""The whole job beside DataFrame joins, GraphFrames' label propagation and mercury-graph."""

from __future__ import annotations

from benchmarks import figures, graphs
from benchmarks.figures import Target, by_graph, finished, score_ratio, time_ratio
from benchmarks.spark_worker import SparkWorker, peer_environment
from benchmarks.worker import Worker

# The largest graph is for the joins and label propagation; mercury-graph takes the others.
GRAPHS = ["lfr-1M", "lfr-10M"]
SMOKE_GRAPHS = ["lfr-1k", "lfr-10k"]
_LIMIT = 300  # seconds for a peer; fixed, since a multiple of our time would settle the ratio
_SETTINGS = {"spark.driver.memory": "8g", "spark.sql.shuffle.partitions": "4"}

_OURS = "`fast`, Spark"
_DEFAULT = "`fast`, read by Spark and solved on the driver"
_ONE_NODE = "`fast`, one machine, no Spark"
_JOINS = "three rounds of moves, as DataFrame joins"
_PROPAGATION = "GraphFrames' label propagation"
_MERCURY = "mercury-graph's Louvain"
_SPEEDS = {_PROPAGATION: ("over", 1), _MERCURY: ("at least", 10)}  # ours, as a multiple of theirs


def measure(names, conf):
    names = sorted(names, key=graphs.edge_count)
    smallest, largest = names[0], names[-1]
    with Worker() as local:
        for name in ("lfr-300k", largest):  # the first is a warm-up
            edges = graphs.folder(name)
            row = local.call("one_node.run", 300, edges=edges, method="fast", seed=0)
    yield {"graph": largest, "method": _ONE_NODE, **row}

    python, jars = peer_environment()
    with SparkWorker({**_SETTINGS, "spark.jars": jars, **conf}, python=python) as worker:
        worker.warm_up("spark.detect", smallest, **_on_spark(smallest))
        for name in names:
            yield {"method": _OURS, **worker.job("spark.detect", name, 600, **_on_spark(name))}
            if name != largest:
                yield {"method": _DEFAULT, **worker.job("spark.detect", name, 600, effort="fast")}

        worker.require("spark_peers.join_rounds", edges=graphs.folder(smallest), rounds=3)
        row = worker.call("spark_peers.join_rounds", _LIMIT, edges=graphs.folder(largest), rounds=3)
        yield {"graph": largest, "method": _JOINS, **row}

        for name in names[:-1]:
            if name == smallest:
                worker.warm_up("spark_peers.mercury_louvain", smallest)
            row = worker.job("spark_peers.mercury_louvain", name, _LIMIT)
            yield {"method": _MERCURY, **row}
            if not finished(row):
                break

        worker.warm_up("spark_peers.label_propagation", smallest)
        row = worker.job("spark_peers.label_propagation", largest, _LIMIT)
        yield {"method": _PROPAGATION, **row}


def _on_spark(name: str) -> dict:
    """Options under which Spark must shrink the graph to a quarter before the driver takes it."""
    return {"effort": "fast", "local_edge_limit": int(round(graphs.edge_count(name) / 4, -2))}


def tables(rows):
    lines = [
        [name, method, figures.seconds(row), figures.score(row)]
        for name, runs in by_graph(rows).items()
        for method, row in runs.items()
    ]
    return [figures.table(["graph", "method", "time", "modularity"], lines)]


def _races(rows: list[dict]) -> list[tuple[dict, dict]]:
    """Every run of a whole method of a peer's, with ours on the same graph."""
    runs = by_graph(rows)
    return [(runs[row["graph"]][_OURS], row) for row in rows if row["method"] in _SPEEDS]


def targets(rows):
    found = []
    for name, runs in by_graph(rows).items():
        if _JOINS in runs:
            ours = runs[_OURS]
            quality, ratio = score_ratio(ours, runs[_ONE_NODE]), time_ratio(ours, runs[_JOINS])
            what = f"{name}: modularity on Spark, against one machine"
            found.append(Target(what, quality, "at least", 0.995, "{:.2%}"))
            what = f"{name}: time of the whole job, against one round of moves as DataFrame joins"
            instead = _unless_finished(ours, runs[_JOINS])
            found.append(
                Target(what, ratio and ratio * 3, "at most", 3, "{:.1f}×", instead=instead)
            )
    for ours, peer in _races(rows):
        name, method, ratio = ours["graph"], peer["method"], time_ratio(ours, peer)
        what, instead = f"{name}: speed against {method}", _unless_finished(ours, peer)
        found.append(
            Target(what, ratio and 1 / ratio, *_SPEEDS[method], "{:.1f}×", instead=instead)
        )
        if method == _MERCURY and finished(peer):
            what = f"{name}: modularity against {method}"
            found.append(Target(what, score_ratio(ours, peer), "over", 1, "{:.1%}"))
    return found


def _unless_finished(ours: dict, peer: dict) -> str:
    return "" if finished(peer) else figures.race(ours, peer)
