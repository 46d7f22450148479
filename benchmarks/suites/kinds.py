"""What directions, sides and ``by`` cost, beside a plain graph and beside their peers."""

from __future__ import annotations

from benchmarks import figures, graphs
from benchmarks.figures import Target, by_graph, on_each, score_ratio, time_ratio
from benchmarks.spark_worker import SparkWorker
from benchmarks.worker import Worker

_REAL = {"email-eu-directed": "directed", "classic3": "bipartite"}
GRAPHS = [
    *filter(graphs.exists, _REAL),
    "plain-1M",
    "sided-1M",
    "plain-10M",
    "sided-10M",
    "tenants-10M",
]
SMOKE_GRAPHS = ["plain-10k", "tenants-100k"]
_PEER, _PANDAS = "scikit-network's Louvain", "`applyInPandas` with igraph's Leiden"
_ONE = "one graph of as many edges"


def measure(names, conf):
    many = [name for name in names if name.startswith("tenants")]
    with Worker() as worker:
        for name in (name for name in names if name not in many):
            edges = graphs.folder(name)
            ours = {"function": "calls.detect", "edges": edges, "engine": "local"}
            calls = {"undirected": {**ours, "options": {"effort": "fast"}}}
            kind = _REAL.get(name, "bipartite" if name.startswith("sided") else "directed")
            calls[kind] = {**ours, "options": {"effort": "fast", kind: True}}
            if graphs.edge_count(name) < 5_000_000:
                calls[f"{kind}, {_PEER}"] = {
                    "function": "calls.scikit_network",
                    "edges": edges,
                    "kind": kind,
                }
            for method, call in calls.items():
                runs = [
                    worker.call(limit=300, **call)
                    for _ in range(6 if name in _REAL else 2 if _PEER in method else 4)
                ]
                yield {
                    "graph": name,
                    "method": method,
                    **min(runs[1:], key=lambda run: run.get("seconds", 0)),
                }
        for name in many:
            yield from _by(worker, "local", name)
    for name in many:
        with SparkWorker({"spark.driver.memory": "4g", **conf}) as worker:
            yield from _by(worker, "spark", name)
            worker.call("calls.igraph_by_tenant", 600, edges=graphs.folder("tenants-100k"))
            row = worker.call("calls.igraph_by_tenant", 600, edges=graphs.folder(name))
            yield {"graph": name, "method": _PANDAS, **row}


def _by(worker, engine, name):
    def detect(graph, **options):
        options["local_edge_limit"] = graphs.edge_count(graph) // 4
        return worker.call(
            "calls.detect", 600, edges=graphs.folder(graph), engine=engine, options=options
        )

    detect("tenants-1M", by="tenant")
    runs = {"`by`": (name, "tenant"), _ONE: (name.replace("tenants", "plain"), None)}
    for method, (graph, by) in runs.items():
        yield {"graph": name, "method": f"{method}, {engine}, `balanced`", **detect(graph, by=by)}


def tables(rows):
    lines = [
        [row["graph"], row["method"], figures.seconds(row), figures.score(row)] for row in rows
    ]
    return [figures.table(["graph", "method", "time", "modularity"], lines)]


def targets(rows):
    runs = by_graph(rows)

    def ratios(ratio, *pairs):
        return {
            f"{name}, {ours}": ratio(own[ours], own[other])
            for name, own in runs.items()
            for ours, other in pairs
            if ours in own and other in own
        }

    kinds = ("directed", "bipartite")
    plain = ratios(time_ratio, *((kind, "undirected") for kind in kinds))
    peers = [(kind, f"{kind}, {_PEER}") for kind in kinds]
    runs_by = [f"{engine}, `balanced`" for engine in ("local", "spark")]
    one = ratios(time_ratio, *((f"`by`, {run}", f"{_ONE}, {run}") for run in runs_by))
    pandas = ratios(time_ratio, ("`by`, spark, `balanced`", _PANDAS))
    return [
        *on_each("`fast`: time against undirected", plain, "at most", 1.3, "{:.2f}×"),
        *on_each(
            f"`fast`: time against {_PEER}", ratios(time_ratio, *peers), "at most", 0.5, "{:.2f}×"
        ),
        *on_each(f"`fast`: modularity against {_PEER}", ratios(score_ratio, *peers), "at least", 1),
        *(
            Target(f"{what}: time against {_ONE}", value, "at most", 3)
            for what, value in one.items()
        ),
        *on_each(f"`by`: time against {_PANDAS}", pandas, "under", 1, "{:.2f}×"),
    ]
