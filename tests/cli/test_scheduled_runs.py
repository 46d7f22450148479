import json
import os
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

import commspark
from commspark.result import Result
from commspark.storage.filesystem import LocalFileSystem, filesystem_for
from commspark.storage.filesystem.hadoop import has_jvm
from tests.write.damage import largest_part

NIGHTLY = "detect edges.csv -o {0} --initial {0} --allow-missing-initial --overwrite"


def labels(path):
    table = pd.read_csv(path) if path.endswith(".csv") else pd.read_parquet(path)
    return table.set_index("id").community.sort_index()


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("output", ["x.csv", "folder"])
def test_a_second_run_is_refused_before_any_work_or_replaces_the_output_whole(cli, output):
    cli(f"detect edges.csv -o {output}")
    before = snapshot()
    refusal = cli(f"detect edges.csv -o {output} --communities new.csv", status=2).err
    assert refusal == f"commspark: error: {output} already exists. Add --overwrite to replace it.\n"
    assert snapshot() == before
    Path("edges.csv").write_text("src,dst\n100,101\n")
    cli(f"detect edges.csv -o {output} --overwrite")
    assert labels(output).to_dict() == {100: 0, 101: 0}


def test_an_earlier_summary_is_replaced_without_overwrite(cli):
    for seed in (1, 2):
        cli(f"detect edges.csv -o {seed}.csv --seed {seed} --summary s.json")
    assert json.loads(Path("s.json").read_text())["seed"] == 2


def test_the_same_command_serves_the_first_night_and_the_next(cli):
    nightly = NIGHTLY.format("out") + " --max-changed-share 0.1 --min-gain 0.01 --changes diff.csv"
    cli("generate lfr --vertices 3000 --max-community 200 -o edges.csv --overwrite")
    assert "starting afresh" in cli(nightly).err and not os.path.exists("diff.csv")
    first = labels("out")
    cli(nightly)
    assert labels("out").equals(first) and len(pd.read_csv("diff.csv")) == first.nunique()

    edges = pd.read_csv("edges.csv")
    changed = edges.sample(frac=0.01, random_state=0).index
    edges.loc[changed, "dst"] = edges.dst.sample(len(changed), random_state=1).to_numpy()
    edges.to_csv("edges.csv", index=False)
    cli(nightly)
    assert (labels("out") == first).mean() > 0.95


@pytest.mark.parametrize("output", ["x.csv", "folder"])
def test_the_id_of_a_community_that_died_is_never_used_again(cli, output):
    for edges, expected in (("1,2\n3,4", {0, 1}), ("1,2", {0}), ("1,2\n5,6", {0, 2})):
        Path("edges.csv").write_text(f"src,dst\n{edges}\n")
        cli(NIGHTLY.format(output))
        assert set(labels(output)) == expected


def test_without_a_sidecar_new_ids_start_above_the_largest(cli):
    Path("initial.csv").write_text("id,community\n0,70\n1,70\n5,-3\n6,-3\n999,80\n")
    cli("detect edges.csv -o x.csv --initial initial.csv")
    assert labels("x.csv")[::5].tolist() == [70, -3, 81, 82]


@pytest.mark.parametrize("gate", ["--min-modularity 0.9", "--max-changed-share 0.05"])
def test_a_failed_gate_replaces_nothing(cli, gate):
    nightly = NIGHTLY.format("out") + " --summary s.json --communities sizes.csv"
    cli(nightly)
    pairs = "".join(
        f"{vertex},{vertex + 10}\n{vertex},{(vertex + 5) % 10}\n" for vertex in range(10)
    )
    Path("edges.csv").write_text("src,dst\n" + pairs)
    before = snapshot()
    message = cli(f"{nightly} {gate}", status=1).err
    assert gate.split()[1] in message.splitlines()[-1].replace("5%", "0.05")
    assert snapshot() == before


@pytest.mark.parametrize("victim", ["out", "links"])
def test_a_loss_in_one_output_replaces_none(cli, spark, victim, monkeypatch):
    lost = []

    def lose_a_part(result):
        for draft in [] if lost else Path().glob(f".commspark-*-{victim}"):
            lost.append(os.remove(largest_part(draft)))

    job = (
        "detect edges.csv -o out --overwrite --summary s.json --communities sizes.csv "
        "--community-graph links --export graph.gexf"
    )
    cli(job)
    Path("edges.csv").write_text("src,dst\n100,101\n")
    before = snapshot()
    monkeypatch.setattr(Result, "_check_stored", lose_a_part)
    assert f"written for {victim} is not whole" in cli(f"{job} --engine spark", status=1).err
    assert snapshot() == before


def test_a_plain_path_is_on_sparks_default_file_system(cli, spark, tmp_path):
    """ViewFS stands where HDFS would: /cluster exists for Hadoop, and not for Python."""
    if not has_jvm(spark):
        pytest.skip("needs a session with a JVM")
    mount = {
        "fs.defaultFS": "viewfs://test/",
        "fs.viewfs.mounttable.test.link./cluster": tmp_path.as_uri(),
    }
    for name, value in mount.items():
        spark.conf.set(name, value)
    try:
        job = "detect /cluster/edges.csv --engine spark --overwrite"
        cli(f"{job} -o /cluster/out --export /cluster/a.gexf --summary /cluster/s.json")
        with commspark.detect(spark.range(2).selectExpr("id AS src", "2 AS dst")) as result:
            result.export("/cluster/b.graphml")
        refusal = cli(f"{job} -o /cluster/x --summary viewfs://test/cluster/edges.csv", status=2)
        assert "would replace the input" in refusal.err
        assert isinstance(filesystem_for("/dev/stdout", spark), LocalFileSystem)
    finally:
        for name in mount:
            spark.conf.unset(name)
    assert len(labels("out")) == json.loads(Path("s.json").read_text())["vertices"] == 20
    assert (len(nx.read_gexf("a.gexf")), len(nx.read_graphml("b.graphml"))) == (20, 3)
