"""How well each method finds groups that are known."""

from __future__ import annotations

from statistics import mean

from benchmarks import figures, graphs, small_groups
from benchmarks.figures import Target, by_graph, finished
from benchmarks.worker import Worker

_FOR_SMALL_GROUPS = [
    "towns-500k",
    *(name for name in small_groups.MADE if "football" not in name or graphs.exists("football")),
]
_GENERATED = ["mixed-300k", "identities-400k", "payments-400k", "ring-11k"]
GRAPHS = [*graphs.labelled(), *_GENERATED, *_FOR_SMALL_GROUPS]
SMOKE_GRAPHS = ["identities-10k"]

_AUTO, _THRESHOLD = "commspark, `auto`", "commspark, `threshold=0.5`"
_FINEST = "commspark, `finest`"
_OURS = {_AUTO: {"resolution": "auto"}, "commspark, resolution 1": {}}
_PEERS = ("infomap", "leiden", "label propagation", "components")
_HEADER = [
    *("adjusted Rand index", *_OURS),
    *("Infomap", "Leiden", "label propagation", "connected components"),
]
_SCORED = ("historical-figures", "identities")
_KINDS = {"classic3": {"bipartite": True}, "email-eu-directed": {"directed": True}}


def measure(names, conf):
    with Worker() as worker:
        for name in names:
            scored, kind = name.startswith(_SCORED), _KINDS.get(name, {})
            methods = {**_OURS, _FINEST: {"resolution": "finest"}, **dict.fromkeys(_PEERS, {})}
            if name in _FOR_SMALL_GROUPS:
                methods = {method: methods[method] for method in (_FINEST, _AUTO, "infomap")}
            for method, options in {
                **methods,
                **({_THRESHOLD: {"threshold": 0.5}} if scored else {}),
            }.items():
                given = {
                    "edges": graphs.folder(name),
                    "truth": graphs.truth(name),
                    "scored": scored,
                }
                row = worker.call(
                    "accuracy.run", 300, method=method, options=options | kind, **given
                )
                yield {"graph": name, "method": method, **row}


def _mean(runs: dict, method: str, score: str) -> float | None:
    rows = [methods[method] for methods in runs.values()]
    return mean(row[score] for row in rows) if rows and finished(*rows) else None


def _for_rand_index(runs: dict) -> dict:
    """That index hardly sees a small group, so it says nothing on the graphs made for those."""
    return {name: own for name, own in runs.items() if name not in _FOR_SMALL_GROUPS}


def _lines(runs: dict, methods: list[str], score: str) -> list[list[str]]:
    def line(name: str, values: list[float | None]) -> list[str]:
        texts = ["" if value is None else f"{round(value, 2) + 0:.2f}" for value in values]
        best = max(filter(None, texts), key=float, default=None)
        return [name, *(f"**{text}**" if text == best else text for text in texts)]

    lines = [line(name, [own[m].get(score) for m in methods]) for name, own in runs.items()]
    ours = {name: own for name, own in runs.items() if name in (*_GENERATED, *_FOR_SMALL_GROUPS)}
    public = {name: own for name, own in runs.items() if name not in ours}
    for some, kind in ((public, "public graphs"), (ours, "graphs that we made")):
        means = [_mean(some, method, score) for method in methods]
        lines += [line(f"mean of {len(some)} {kind}", means)] * bool(some)
    return lines


def tables(rows):
    runs = by_graph(rows)
    scored = [
        [name, f"{own[_THRESHOLD]['ari']:.3f}"] for name, own in runs.items() if _THRESHOLD in own
    ]
    return [
        figures.table(_HEADER, _lines(_for_rand_index(runs), [*_OURS, *_PEERS], "ari")),
        figures.table(["scored pairs", _THRESHOLD], scored),
        figures.table(
            ["mean F1", _FINEST, _AUTO, "Infomap"], _lines(runs, [_FINEST, _AUTO, "infomap"], "f1")
        ),
    ]


def means(rows) -> str:
    """Return the first table with only its means, for the README."""
    lines = _lines(_for_rand_index(by_graph(rows)), [*_OURS, *_PEERS], "ari")
    return figures.table(_HEADER, [line for line in lines if line[0].startswith("mean of ")])


def targets(rows):
    def over_infomap(method: str, runs: dict, score: str, name: str) -> Target:
        what = f"{method.split()[-1]}: mean {name} over {len(runs)} graphs, against Infomap's"
        ours, peer = (_mean(runs, each, score) for each in (method, "infomap"))
        return Target(what, ours, "over", peer or 1.0, "{:.3f}")

    runs = by_graph(rows)
    return [
        over_infomap(_AUTO, _for_rand_index(runs), "ari", "adjusted Rand index"),
        over_infomap(_FINEST, runs, "f1", "F1"),
    ]
