"""The whole job beside DataFrame joins, GraphFrames' label propagation and mercury-graph."""

from __future__ import annotations

from benchmarks import figures, graphs
from benchmarks.figures import Target, by_graph, finished, score_ratio, time_ratio
from benchmarks.spark_worker import SparkWorker, peer_environment
from benchmarks.worker import Worker

# The largest graph is for the joins and label propagation; the others are mercury-graph's ladder.
GRAPHS = ["lfr-1M", "lfr-2M", "lfr-3M", "lfr-10M"]
SMOKE_GRAPHS = ["lfr-1k", "lfr-10k"]
_MERCURY_LIMIT = 300
_SETTINGS = {"spark.driver.memory": "8g", "spark.sql.shuffle.partitions": "4"}

_OURS, _DEFAULT, _ONE_NODE = "`fast`, limit a quarter", "`fast`, default limit", "`fast`, one node"
_JOINS, _PROPAGATION, _MERCURY = "three rounds as joins", "GraphFrames", "mercury-graph"


def measure(names, conf):
    *ladder, largest = sorted(names, key=graphs.edge_count)
    with Worker() as local:
        for name in ("lfr-300k", largest):  # the first is a warm-up
            edges = graphs.folder(name)
            row = local.call("one_node.run", 300, edges=edges, method="fast", seed=0)
    yield {"graph": largest, "method": _ONE_NODE, **row}

    python, jars = peer_environment()
    with SparkWorker({**_SETTINGS, "spark.jars": jars, **conf}, python) as worker:
        # We go first, so that it is the peers who gain from a warmer JVM.
        worker.warm_up()
        for name in [*ladder, largest]:
            limit = int(round(graphs.edge_count(name) / 4, -2))
            ours = worker.job("spark.detect", name, 600, effort="fast", local_edge_limit=limit)
            yield {"method": _OURS, **ours}
            if name != largest:
                yield {"method": _DEFAULT, **worker.job("spark.detect", name, 600, effort="fast")}
        row = worker.call("spark_peers.join_rounds", 300, edges=graphs.folder(largest), rounds=3)
        yield {"graph": largest, "method": _JOINS, **row}
        for name in ladder:
            row = worker.job("spark_peers.mercury_louvain", name, _MERCURY_LIMIT)
            yield {"method": _MERCURY, **row}
            if not finished(row):
                break
        limit = max(60, round(1.5 * ours.get("seconds", 0)))  # by then the order is clear
        row = worker.job("spark_peers.label_propagation", largest, limit)
        yield {"method": _PROPAGATION, **row}


def tables(rows):
    lines = [
        [name, method, figures.seconds(row), figures.score(row)]
        for name, runs in by_graph(rows).items()
        for method, row in runs.items()
    ]
    return [figures.table(["graph", "method", "time", "modularity"], lines)]


def targets(rows):
    found = []
    for name, runs in by_graph(rows).items():
        if _PROPAGATION in runs:
            found += _against_joins_and_propagation(f"`fast` on Spark, {name}", runs)
    tried = [runs for runs in by_graph(rows).values() if _MERCURY in runs]
    if tried:
        runs = max(tried, key=lambda runs: (finished(runs[_MERCURY]), runs[_MERCURY]["edges"]))
        ours, peer = runs[_OURS], runs[_MERCURY]
        what, ratio = f"`fast` on Spark, {ours['graph']}", time_ratio(ours, peer)
        speed = f"{what}: speed over mercury-graph's"
        note = "" if finished(peer) else "or more: it timed out"
        found.append(Target(speed, ratio and 1 / ratio, "at least", 10, "{:.1f}×", note, True))
        if finished(peer):
            quality = f"{what}: modularity over mercury-graph's"
            found.append(Target(quality, score_ratio(ours, peer), "over", 1, "{:.1%}"))
    return found


def _against_joins_and_propagation(what: str, runs: dict[str, dict]) -> list[Target]:
    ours, joins, peer = runs[_OURS], runs[_JOINS], runs[_PROPAGATION]
    quality, ratio = score_ratio(ours, runs[_ONE_NODE]), time_ratio(ours, joins)
    rounds = ratio and ratio * 3
    note = "" if finished(peer) else "or less: it timed out"
    speed = f"{what}: time over GraphFrames' label propagation"
    return [
        Target(f"{what}: modularity over one node's", quality, "at least", 0.995, "{:.2%}"),
        Target(
            f"{what}: the whole job, in rounds written as joins",
            rounds,
            "at most",
            3,
            "{:.1f}",
            headline=True,
        ),
        Target(speed, time_ratio(ours, peer), "under", 1, note=note, headline=True),
    ]
