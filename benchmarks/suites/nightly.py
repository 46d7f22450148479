"""Twenty days of warm starts, with 1% of the edges replaced each day, and nights with events."""

from __future__ import annotations

from benchmarks import events, figures, graphs
from benchmarks.figures import finished, on_each
from benchmarks.worker import Worker

_DRIFTING = [name for name in graphs.public() if name in ("facebook-musae", "com-dblp")]
GRAPHS = [*(_DRIFTING or ["lfr-1M"]), "plain-200k", "plain-10M"]
SMOKE_GRAPHS = ["lfr-10k"]


def measure(names, conf):
    with Worker() as worker:
        worker.require("nightly.chain", edges=graphs.folder("lfr-10k"), days=1, share=0.01)
        for name in names:
            edges = graphs.folder(name)
            if not name.startswith("plain"):
                row = worker.call("nightly.chain", 300, edges=edges, days=20, share=0.01)
                yield {"graph": name, "method": "warm", **row}
                continue
            for resolution in ("finest", "auto", 1):
                given = {"edges": edges, "truth": graphs.truth(name), "resolution": resolution}
                row = worker.call("nightly.planted", 600, **given)
                yield {"graph": name, "method": f"`{resolution}`", **row}


def _events_table(rows):
    lines = [
        [row["graph"], row["method"], *("{} of {}".format(*row["events"][k]) for k in events.KINDS)]
        + [f"{row['others_changed']:.2%}"]
        for row in rows
        if "events" in row
    ]
    return figures.table(["graph", "resolution", *events.KINDS, "others that changed"], lines)


def tables(rows):
    header = ["graph", "ids kept on a mean day", "last modularity, warm", "last modularity, cold"]
    lines = [
        [
            row["graph"],
            f"{sum(row['kept']) / len(row['kept']):.2%}",
            figures.score(row),
            f"{row['cold_modularity']:.4f}",
            figures.seconds(row),
            f"{row['cold_seconds']:.3g} s",
            f"{row['changed_from_bare_table']:.2%}",
        ]
        for row in rows
        if "kept" in row
    ]
    header += ["time, warm", "time, cold", "changed from a bare table"]
    return [figures.table(header, lines), _events_table(rows)]


def targets(rows):
    rows = [row for row in rows if row["method"] == "warm"]

    def each(figure):
        return {row["graph"]: figure(row) if finished(row) else None for row in rows}

    kept = each(lambda row: min(row["kept"]))
    quality = each(lambda row: row["modularity"] / row["cold_modularity"])
    time = each(lambda row: row["seconds"] / row["cold_seconds"])
    changed = each(lambda row: row["changed_on_same_graph"])
    usual = each(lambda row: sum(row["kept"]) / len(row["kept"]))
    return [
        *on_each("vertices that keep their community id, mean day", usual, "at least", 0.99),
        *on_each("vertices that keep their community id, worst day", kept, "at least", 0.95),
        *on_each("last day's modularity, warm against cold start", quality, "at least", 0.99),
        *on_each("time, warm against cold start", time, "at most", 0.5, "{:.2f}×"),
        *on_each("labels that change on an unchanged graph", changed, "at most", 0, "{:.4%}"),
    ]
