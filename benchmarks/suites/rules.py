"""Rules that must hold: what they cost on each engine, and ``one_per`` beside Splink's own."""

from __future__ import annotations

import numpy as np
import pandas as pd

from benchmarks import figures, graphs
from benchmarks.figures import by_graph, finished, on_each, time_ratio
from benchmarks.peaks import Peaks
from benchmarks.spark_worker import SparkWorker
from benchmarks.worker import Worker

GRAPHS = ["settlements"] * graphs.exists("settlements") + ["identities-10M"]
SMOKE_GRAPHS = ["identities-10k"]
_SOURCES = ["billing", "crm", "shop", "support", "web"]
_OURS, _PEER = "commspark", "Splink"
_LINKERS = {_OURS: "linkage.one_per_source", _PEER: "linkage.single_best_links"}
_ENGINES, _SHAPES = {"local": "one machine", "spark": "Spark"}, ("as it is", "one component")


def measure(names, conf):
    for name in names:
        yield from _beside_splink(name)
    for engine in _ENGINES:
        spark = {"spark.driver.memory": "4g", **conf}
        with Worker() if engine == "local" else SparkWorker(spark) as worker:
            for name in filter(graphs.GENERATED.fullmatch, names):
                small = f"identities-{max(graphs.edge_count(name) // 30_000, 1)}k"
                list(_costs(worker, engine, small))  # a warm-up
                yield from _costs(worker, engine, name)


def _beside_splink(name):
    is_real = not graphs.GENERATED.fullmatch(name)
    table = name if is_real else f"identities-{max(graphs.edge_count(name) // 10_000, 1)}k"
    pairs, records = _clean_sources(table, is_real)
    for method, function in _LINKERS.items():
        with Worker() as worker:
            small = _clean_sources("identities-1k", False)
            worker.require(function, pairs=small[0], records=small[1], threshold=0.5)  # a warm-up
            for threshold in (0.5, 0.8, 0.9) if is_real else (0.5,):
                row = worker.call(function, 120, pairs=pairs, records=records, threshold=threshold)
                known = {"graph": name, "table": table, "threshold": threshold}
                yield {**known, "method": method, **row}


def _clean_sources(name: str, is_real: bool) -> tuple[str, str]:
    """Return files of pairs and of records, in which no entity has two records of one source.

    A generated entity keeps its first five records.
    """
    paths = [graphs.CACHE / f"{name}.{table}.parquet" for table in ("pairs", "records")]
    if not paths[1].exists():
        records, pairs = pd.read_parquet(graphs.truth(name)), pd.read_parquet(graphs.folder(name))
        if is_real:  # Splink writes the sources into the names of columns
            records["source"] = np.take(_SOURCES, pd.factorize(records["source"])[0])
        else:
            place = records.groupby("community").cumcount()
            records = records[place < len(_SOURCES)]
            records = records.assign(
                source=np.take(_SOURCES, (place + records["community"])[records.index] % 5)
            )
        source = records.set_index("id")["source"]
        pairs = pairs.assign(source_l=pairs["src"].map(source), source_r=pairs["dst"].map(source))
        pairs.dropna().to_parquet(paths[0], index=False)
        records.to_parquet(paths[1], index=False)
    return str(paths[0]), str(paths[1])


def _costs(worker, engine, name):
    files, limit = _with_rules(name), graphs.edge_count(name) // 4
    for shape, edges, threshold in zip(_SHAPES, ("edges", "chained"), (0.5, 0.25)):
        for rules in ((), ("must_link", "cannot_link")):
            options = {"threshold": threshold, "local_edge_limit": limit}
            options.update({"one_per": "source"} if rules else {})
            tables = {table: files[table] for table in ("vertices", *rules)}
            with Peaks(worker.process(), {}) as peaks:
                call = {"edges": files[edges], "options": options, "tables": tables}
                row = worker.call("calls.detect", 1800, engine=engine, **call)
            method = f"{engine}, {shape}, {'with' if rules else 'without'}"
            yield {"graph": name, "method": method, "peaks": peaks.figures(), **row}


def _with_rules(name: str) -> dict[str, str]:
    """Return files with a random source for each record, and a pair of each kind for 100 rows.

    So most entities break a rule. In ``chained``, a tenth of the rows lead to a random record,
    which joins most records into one component.
    """
    tables = "vertices", "must_link", "cannot_link", "chained"
    paths = {table: graphs.CACHE / f"{name}.{table}.parquet" for table in tables}
    if not paths["chained"].exists():
        rng, edges = np.random.default_rng(0), pd.read_parquet(graphs.folder(name))
        ids, count = pd.read_parquet(graphs.truth(name))["id"], len(edges) // 100
        source = rng.integers(len(_SOURCES), size=len(ids))
        one, other = rng.permutation(len(ids))[: 2 * count].reshape(2, -1)
        source[other] = (source[one] + 1) % len(_SOURCES)
        pd.DataFrame({"id": ids, "source": np.take(_SOURCES, source)}).to_parquet(paths["vertices"])
        must = pd.DataFrame({"src": ids.array[one], "dst": ids.array[other]})
        must.to_parquet(paths["must_link"])
        cannot = edges[~edges["src"].isin(ids[np.append(one, other)])].sample(count, random_state=0)
        cannot[["src", "dst"]].to_parquet(paths["cannot_link"], index=False)
        strangers = ids.array[rng.integers(len(ids), size=len(edges))]
        edges["dst"] = edges["dst"].where(rng.random(len(edges)) >= 0.1, strangers)
        edges.to_parquet(paths["chained"])
    return {"edges": graphs.folder(name), **{table: str(path) for table, path in paths.items()}}


def _races(rows):
    runs = {}
    for row in rows:
        if "threshold" in row:
            runs.setdefault((row["table"], row["threshold"]), {})[row["method"]] = row
    return {key: (both[_OURS], both[_PEER]) for key, both in runs.items()}


def _pairs(rows):
    return {
        (name, title, shape): [runs[f"{engine}, {shape}, {word}"] for word in ("with", "without")]
        for name, runs in by_graph(rows).items()
        if graphs.GENERATED.fullmatch(name)
        for engine, title in _ENGINES.items()
        for shape in _SHAPES
    }


def tables(rows):
    races = [
        [*key, *(f"{row['f1']:.3f}" if finished(row) else "" for row in both), figures.race(*both)]
        for key, both in _races(rows).items()
    ]
    costs = [
        [*key, figures.race(*pair), *(_memory(pair, role) for role in ("driver", "workers"))]
        for key, pair in _pairs(rows).items()
    ]
    return [
        figures.table(["graph", "threshold", "pair F1", "Splink's", "time against Splink"], races),
        figures.table(
            ["graph", "engine", "shape", "with rules against without", "driver", "largest task"],
            costs,
        ),
    ]


def _memory(pair, role):
    peaks = [figures.peak(row, role) for row in pair]
    return " against ".join(map(figures.size, peaks)) if any(peaks) else ""


def targets(rows):
    times = {", ".join(key): time_ratio(*pair) for key, pair in _pairs(rows).items()}
    return on_each("time with rules against without", times, "at most", 1.5, "{:.2f}×")
