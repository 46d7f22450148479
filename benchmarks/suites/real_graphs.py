"""The large public graphs on one machine, beside an earlier commit."""

from __future__ import annotations

from statistics import mean, median

from benchmarks import figures, graphs, release
from benchmarks.figures import on_each, time_ratio
from benchmarks.suites.one_node import LARGE
from benchmarks.worker import FINISHED, Worker

GRAPHS = graphs.public(over=LARGE) or ["lfr-1M"]
SMOKE_GRAPHS = ["lfr-10k"]
_SEEDS = {"fast": 15, "balanced": 7}
_VERSIONS = "now", release.COMMIT


def measure(names, conf):
    with Worker() as now, Worker(package=release.folder()) as then:
        for name in names:
            for effort, seeds in _SEEDS.items():
                job = {"edges": graphs.folder(name), "method": effort}
                _, *turns = (  # the first is a warm-up
                    [worker.require("one_node.run", seed=seed, **job) for worker in (now, then)]
                    for seed in (0, *range(seeds))
                )
                for version, runs in zip(_VERSIONS, zip(*turns)):
                    yield {
                        "graph": name,
                        "method": f"{effort} {version}",
                        "status": FINISHED,
                        "seconds": median(run["seconds"] for run in runs),
                        "modularity": mean(run["modularity"] for run in runs),
                    }


def _pairs(rows: list[dict]) -> dict[str, list[dict]]:
    return {
        f"{name}, `{effort}`": [runs[f"{effort} {version}"] for version in _VERSIONS]
        for name, runs in figures.by_graph(rows).items()
        for effort in _SEEDS
    }


def tables(rows):
    lines = [
        [name, *(" / ".join(map(figure, pair)) for figure in (figures.seconds, figures.score))]
        for name, pair in _pairs(rows).items()
    ]
    return [figures.table([" / ".join(_VERSIONS), "time", "modularity"], lines)]


def targets(rows):
    times = {name: time_ratio(*pair) for name, pair in _pairs(rows).items()}
    scores = {
        name: round(now["modularity"], 4) / round(then["modularity"], 4)
        for name, (now, then) in _pairs(rows).items()
    }
    return [
        *on_each(f"time against {release.COMMIT}", times, "at most", 1, "{:.2f}×"),
        *on_each(f"modularity against {release.COMMIT}", scores, "at least", 1),
    ]
