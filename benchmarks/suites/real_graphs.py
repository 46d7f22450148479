"""The large public graphs on one machine, beside an earlier commit."""

from __future__ import annotations

from statistics import mean, median

from benchmarks import figures, graphs, release
from benchmarks.figures import PEER_NAMES, of_recorded, on_each, score_ratio, time_ratio
from benchmarks.suites.one_node import LARGE
from benchmarks.worker import FINISHED, Worker

GRAPHS = graphs.public(over=LARGE) or ["lfr-1M"]
SMOKE_GRAPHS = ["lfr-10k"]
_SEEDS = {"fast": 5, "balanced": 9}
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
                        "times": [run["seconds"] for run in runs],
                        "recorded": graphs.recorded().get(name, {}),
                        "least": min(run["modularity"] for run in runs),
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
        [
            name,
            *(
                " / ".join(map(figure, pair))
                for figure in (figures.seconds_with_range, figures.score)
            ),
        ]
        for name, pair in _pairs(rows).items()
    ]
    return [figures.table([" / ".join(_VERSIONS), "time", "modularity"], lines)]


def targets(rows):
    found, pairs = [], _pairs(rows)
    for effort, bound in (("fast", 1), ("balanced", 0.8)):
        own = {name: pair for name, pair in pairs.items() if effort in name}
        times = {name: time_ratio(*pair) for name, pair in own.items()}
        found += on_each(
            f"`{effort}`: time against {release.COMMIT}", times, "at most", bound, "{:.2f}×"
        )
    scores = {name: score_ratio(*pair) for name, pair in pairs.items()}
    found += on_each(f"modularity against {release.COMMIT}", scores, "at least", 0.999)
    floors = {
        name: of_recorded({**now, "modularity": now["least"]}, "leiden_2")
        for name, (now, _) in pairs.items()
        if "balanced" in name and "leiden_2" in now["recorded"]
    }
    what = f"`balanced`, the worst seed: modularity against {PEER_NAMES['leiden_2']}"
    return found + on_each(what, floors, "at least", 1)
