"""The benchmarks score, judge and report fairly. Nothing here depends on how long a run takes."""

import json
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from benchmarks import graphs, replay, report, results
from benchmarks.__main__ import main
from benchmarks.suites import cores, one_node, spark_peers
from benchmarks.worker import Worker, repeated


def test_the_score_is_that_of_networkx(tmp_path):
    club = nx.karate_club_graph()
    edges = nx.to_pandas_edgelist(club, "src", "dst")
    edges[:30].to_parquet(tmp_path / "a.parquet")
    edges[30:].to_parquet(tmp_path / "b.parquet")
    ids = np.arange(34)[::-1]
    groups = pd.Series(ids).groupby(ids % 3).agg(set)
    expected = nx.community.modularity(club, groups)
    assert graphs.modularity(str(tmp_path), ids, -7 * (ids % 3)) == pytest.approx(expected)


def test_a_replay_keeps_the_drivers_time_and_each_stages_slowest_task():
    stages = [replay.Stage("a", 1, 9, [2, 2, 4]), replay.Stage("b", 10, 13, [3])]
    assert [replay.predicted(stages, 14, cores) for cores in (1, 2, 100)] == [14, 12, 10]


def test_a_time_out_is_reported_and_ends_the_process():
    with Worker() as worker:
        first = worker.process()
        assert worker.call("nightly.chain", 0) == {"status": "time-out", "seconds": 0}
        assert not first.is_running()
        assert "no_such_runner" in worker.call("no_such_runner.run", 60)["error"]


@pytest.mark.parametrize(
    ("fast", "verdict"),
    [
        ({"modularity": 0.49896}, "yes"),  # 99.8% of 0.5, once rounded
        ({"modularity": 0.49894}, "**no**"),
        ({"status": "time-out"}, "**no**"),
    ],
)
def test_a_floor_is_judged_at_four_decimals_and_missed_by_a_time_out(fast, verdict):
    run = {"graph": "g", "edges": 10, "recorded": {"plm": 0.5}, "status": "finished", "seconds": 1}
    rows = [{**run, "method": method} for method in (*one_node.EFFORTS, *one_node.PEERS)]
    rows[0].update(fast)
    (floor,) = (target for target in one_node.targets(rows) if "modularity" in target.what)
    assert floor.cells()[-1] == verdict


def timed(graph, method, seconds, status="finished", **more):
    row = {"graph": graph, "edges": 10**6, "method": method, "seconds": seconds, "status": status}
    return {**row, **({"modularity": 0.5} if status == "finished" else {}), **more}


def test_every_graph_of_a_peer_is_shown_and_a_time_limit_gives_no_ratio():
    ours, peer = spark_peers._OURS, spark_peers._MERCURY
    rows = [timed(graph, ours, 20) for graph in "abc"]
    rows += [timed("a", peer, 100), timed("b", peer, 280), timed("c", peer, 300, "time-out")]
    stopped = "20 s, against no result within the time limit of 300 s"
    speeds = [target.cells()[2:] for target in spark_peers.targets(rows) if "speed" in target.what]
    assert speeds == [["5.0×", "**no**"], ["14.0×", "yes"], [stopped, "yes"]]


def test_the_headline_has_both_leidens_with_the_range_and_any_time_limit():
    rows = [
        timed(graph, method, seconds, recorded={"plm": 0.5})
        for graph, two_iterations in (("a", 1), ("b", 4))
        for method, seconds in (
            ("fast", 1),
            ("balanced", 2),
            ("plm", 2),
            ("leiden_2", two_iterations),
            ("libreville", 4),
            ("graspologic", 8),
        )
    ]
    rows.append(timed("a", "leiden_converged", 20, recorded={"plm": 0.5}))
    rows.append(timed("b", "leiden_converged", 150, "time-out", recorded={"plm": 0.5}))
    _, usual, converged, *_ = (line[-1] for line in one_node.headline(rows))
    assert usual == "1.00× the time (0.50× to 2.00×), 100.00% of the modularity"
    assert converged.endswith("counting the peer's time limit as its time on b")


def test_the_work_on_one_core_is_the_idle_time_of_the_other():
    """One second alone and nine shared take 5.5 s on two cores, and 1 + 9/32 s on 32."""
    rows = [timed("a", "two cores", 5.5, cpu=10, edges=10**8, peak=1)]
    assert cores.tables(rows)[1].endswith("| a | 10.0% | 7.8× |")


def test_publishing_replaces_only_what_was_measured():
    page = "a\n<!-- benchmark: x -->\nold\n<!-- end -->\n<!-- benchmark: y -->\nkept\n<!-- end -->"
    once = report.filled(page, {"x": r"new \1"})
    assert once == page.replace("old", "\nnew \\1\n")
    assert report.filled(once, {"x": r"new \1"}) == once


def test_the_manual_shows_the_committed_results_and_nothing_else():
    texts = report.for_the_manual(results.load(report.PUBLISHED))
    for page in (path.read_text("utf-8") for path in report.PAGES):
        assert set(re.findall(r"<!-- benchmark: (\S+)", page)) <= texts.keys()
        assert report.filled(page, texts) == page


def test_repeated_jobs_take_turns_and_give_the_median_run_with_all_the_times():
    seconds = iter([3, 10, 1, 30, 2, 20])
    jobs = dict.fromkeys("ab", lambda: {"status": "finished", "seconds": next(seconds)})
    found = [(row["method"], row["seconds"], row["times"]) for row in repeated(jobs)]
    assert found == [("a", 2, [3, 1, 2]), ("b", 20, [10, 30, 20])]


def test_a_second_run_keeps_the_other_graphs_results(tmp_path):
    for name in ("lfr-2k,lfr-1k", "lfr-2k"):
        assert main(["nightly", "--graphs", name, "-o", str(tmp_path)]) == 0
    rows = json.loads((tmp_path / "results.json").read_text())["suites"]["nightly"]
    assert [row["graph"] for row in rows] == ["lfr-1k", "lfr-2k"]
    assert "| lfr-1k |" in (tmp_path / "results.md").read_text("utf-8")
