import json
import os
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from commspark import cli as command_line
from commspark.core import memory

ROOT = Path(__file__).parents[2]
CLIQUES = [vertex // 5 for vertex in range(20)]


def modularity(membership, **keywords):
    graph = nx.from_pandas_edgelist(pd.read_csv("edges.csv"), "src", "dst")
    return nx.community.modularity(graph, membership.groupby("community").id.agg(set), **keywords)


def load(path):
    return json.loads(Path(path).read_text())


def test_detect_writes_the_membership_and_a_summary_and_reports_progress(cli):
    outcome = cli("detect --seed 3 edges.csv -o out/x.csv --summary out/summary.json")
    membership, summary = pd.read_csv("out/x.csv"), load("out/summary.json")
    assert membership.to_dict("list") == {"id": list(range(20)), "community": CLIQUES}
    expected = {"format_version": 1, "engine": "local", "seed": 3, "vertices": 20, "edges": 44}
    assert expected.items() <= summary.items()
    assert summary["modularity"] == pytest.approx(modularity(membership), abs=1e-9)
    assert list(summary["seconds"]) == ["read", "detect", "write"]
    assert outcome.out == "" and "Wrote 4 communities of 20 vertices" in outcome.err


def test_quiet_prints_nothing_and_the_entry_point_returns(cli, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["commspark", "detect", "edges.csv", "-o", "out", "-q"])
    assert command_line.run() is None
    assert capsys.readouterr() == ("", "")
    assert pd.read_parquet("out").community.tolist() == CLIQUES


def test_generate_can_be_quiet_too(cli):
    assert cli("generate gn -o gn.csv -q").err == "" and len(pd.read_csv("gn.csv")) > 1000


@pytest.mark.parametrize(
    ("flags", "notice"),
    [
        ("-o x.txt", "x.txt will be a folder"),
        ("-o x.gexf", "--export writes"),
        ("-o x.csv --communities sizes.json", "sizes.json will be a folder"),
        ("-o x.csv --communities 5", "--n-communities"),
        ("-o x.csv --engine local --master yarn", "--master is not used"),
    ],
)
def test_a_flag_that_may_not_do_what_was_meant_gets_a_notice_before_the_work(cli, flags, notice):
    first, *rest = cli(f"detect edges.csv {flags}").err.splitlines()
    assert notice in first and not any("warning" in line for line in rest)


def test_a_row_of_totals_under_a_membership_gets_a_notice(cli):
    Path("names.csv").write_text("src,dst\nAnn,Bo\nCy,Di\n")
    Path("x.csv").write_text("id,community\nAnn,0\nBo,0\nCy,1\nDi,1\nTotal,2\n")
    for command in ("score names.csv x.csv", "report names.csv x.csv -o report.html"):
        assert "lacks 1 of the 5 ids in the membership" in cli(command).err


def test_detect_writes_every_table_that_is_asked_for(cli):
    cli(
        "detect edges.csv -o x.parquet --communities sizes.tsv --hierarchy levels.csv "
        "--community-graph links --export graph.gexf"
    )
    assert pd.read_csv("sizes.tsv", sep="\t")["size"].tolist() == [5] * 4
    assert pd.read_csv("levels.csv").iloc[:, -1].tolist() == CLIQUES
    assert sorted(pd.read_parquet("links").weight) == [1] * 4 + [10] * 4
    exported = nx.read_gexf("graph.gexf")
    assert [int(exported.nodes[str(v)]["community"]) for v in range(20)] == CLIQUES


@pytest.mark.parametrize(
    ("flags", "total", "vertices"),
    [("", 5, 3), ("--weight fee", 30, 3), ("--unweighted", 2, 3), ("--vertices all.csv", 5, 4)],
)
def test_columns_and_vertices_are_chosen_by_flags(cli, flags, total, vertices):
    Path("pay.csv").write_text("fee,payer,payee,weight\n10,a,b,2\n20,b,c,3\n")
    Path("all.csv").write_text("id\nd\n")
    cli(f"detect pay.csv -o x.csv --summary s.json --src payer --dst payee {flags}")
    assert (load("s.json")["total_weight"], load("s.json")["vertices"]) == (total, vertices)


def test_a_config_fills_in_what_the_flags_leave_out(cli):
    Path("job.toml").write_text(
        "input = 'edges.csv'\noutput_table = 'unused'\nsummary = 's.json'\nweight = 'unused'\n"
        "seed = 5\nalgorithm = 'louvain'\nmax-community-size = 2\nheader = true\n"
        "[spark]\nspark.ui.enabled = false\n"
    )
    cli("detect --config job.toml --seed 0 -o x.csv --unweighted")
    assert (load("s.json")["seed"], load("s.json")["algorithm"]) == (0, "louvain")
    assert pd.read_csv("x.csv").community.value_counts().max() == 2


def test_every_key_in_the_example_config_is_an_option(cli):
    example = (ROOT / "conf/detect.toml").read_text()
    cli(f"detect edges.csv -o x.csv --config {ROOT}/conf/detect.toml")
    Path("all.toml").write_text(re.sub(r'(?m)^# (?=[\w".]+ = )', "", example))
    needs = json.loads(
        cli("estimate edges.csv --config all.toml --src src --dst dst --unweighted").out
    )
    assert (needs["engine"], needs["blocks"]) == ("spark", 64)


def test_spreadsheet_safe_output_can_be_scored(cli):
    Path("names.csv").write_text("src,dst\n=1+1,Ann\nBob,Cy\n")
    assert "--spreadsheet-safe" in cli("detect names.csv -o plain.csv").err
    assert "--spreadsheet-safe" not in cli("detect names.csv -o safe.csv --spreadsheet-safe").err
    assert set(pd.read_csv("safe.csv").id) == {"'=1+1", "Ann", "Bob", "Cy"}
    assert json.loads(cli("score names.csv safe.csv").out)["modularity"] == pytest.approx(0.5)


def test_generate_detect_score_and_report_work_together(cli):
    cli("generate ring-of-cliques --cliques 6 -o edges.csv --truth truth.csv --overwrite")
    cli("detect edges.csv -o x.csv --summary s.json")
    scores = json.loads(cli("score edges.csv --resolution 2 x.csv --truth truth.csv").out)
    assert scores["modularity"] == pytest.approx(modularity(pd.read_csv("x.csv"), resolution=2))
    assert (scores["communities"], scores["nmi"]) == (6, pytest.approx(1))
    report = "report edges.csv x.csv -o report.html --summary s.json --initial truth.csv"
    cli(report)
    assert "<html" in Path("report.html").read_text(encoding="utf-8")
    assert "--overwrite" in cli(report, status=2).err


def test_estimate_follows_the_size_the_options_and_the_machine(cli, monkeypatch):
    def estimate(flags=""):
        return json.loads(cli(f"estimate big.parquet {flags}").out)

    pd.DataFrame({"src": 0, "dst": [1] * 2_000_000}).to_parquet("big.parquet")
    local = estimate()
    assert (local["engine"], local["edges"], local["scratch_bytes"]) == ("local", 2_000_000, 0)
    assert local["memory_bytes"] > json.loads(cli("estimate edges.csv").out)["memory_bytes"]
    few, many = (estimate(f"--master yarn --blocks {blocks}") for blocks in (2, 50))
    assert (many["engine"], many["blocks"]) == ("spark", 50) and many["scratch_bytes"] > 0
    assert many["worker_python_bytes"] < few["worker_python_bytes"]
    assert estimate("--output-table t")["engine"] == "spark"

    monkeypatch.setattr(memory, "usable_memory", lambda: 1 << 20)
    assert "too large" in estimate()["reason"] and not estimate()["fits_locally"]
    assert "--engine spark" in cli("detect big.parquet -o x.csv --engine local", status=2).err


def test_a_table_that_is_said_to_fit_is_not_refused_by_the_reader(cli, monkeypatch):
    ends = np.arange(600_000)
    pd.DataFrame({"src": ends % 5000, "dst": ends % 4999}).map("id-{:033}".format).to_csv(
        "long.csv", index=False
    )
    needed = json.loads(cli("estimate long.csv --effort fast").out)["memory_bytes"]
    monkeypatch.setattr(memory, "usable_memory", lambda: needed)
    cli("detect long.csv -o x.csv --effort fast --summary s.json")
    assert load("s.json")["engine"] == "local"


def test_a_small_detection_imports_nothing_slow(cli):
    script = "from commspark.cli import run; run(); import sys; print(*sys.modules)"
    command = [sys.executable, "-c", script, "detect", "edges.csv", "-o", "x.csv"]
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    modules = subprocess.check_output(command, env=environment, text=True).split()
    assert not {"pandas", "pyspark", "pyarrow.dataset", "pyarrow.fs", "networkx"} & set(modules)


def test_tables_choose_spark_and_the_running_session_is_used_and_left_running(cli, spark):
    edges = pd.read_csv("edges.csv").rename(columns={"src": "Source", "dst": "Target"})
    spark.sql("CREATE SCHEMA cli_test")
    try:
        spark.createDataFrame(edges).write.saveAsTable("cli_test.edges")
        nightly = (
            "detect --input-table cli_test.edges --output-table cli_test.out --overwrite "
            f"--initial-table cli_test.out --allow-missing-initial --scratch-dir {Path.cwd()}/tmp "
            "--summary s.json"
        )
        assert "starting afresh" in cli(nightly).err
        cli(f"{nightly} --changes changes.csv")
        assert (load("s.json")["engine"], load("s.json")["changed_share"]) == ("spark", 0)
        assert len(pd.read_csv("changes.csv")) == 4
        membership = spark.table("cli_test.out").orderBy("id").toPandas()
        assert membership.community.tolist() == CLIQUES
        scores = cli(
            f"score edges.csv --membership-table cli_test.out --scratch-dir {Path.cwd()}/tmp"
        )
        assert json.loads(scores.out)["modularity"] == pytest.approx(modularity(membership))
    finally:
        spark.sql("DROP SCHEMA cli_test CASCADE")
