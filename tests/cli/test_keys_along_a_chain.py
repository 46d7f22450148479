"""The keys of --by mean the same on every night of a chain, though a CSV has no types."""

import itertools
import json
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import commspark
from tests.read.reading import previous_run

ON_SPARK = pytest.param(
    "--engine spark --local-edge-limit 15 --effort fast", marks=pytest.mark.slow
)


@pytest.fixture(params=["--engine local", ON_SPARK], ids=["local", "spark"])
def night(request, cli):
    """Return a function that runs one night, and gives its membership and its changes."""
    if "spark" in request.param:
        request.getfixturevalue("spark")

    def run(edges, output, flags=""):
        chain = f"-o {output} --initial {output} --allow-missing-initial --overwrite"
        Path("changes.parquet").unlink(missing_ok=True)
        cli(f"detect {edges} --by shop {chain} --changes changes.parquet {request.param} {flags}")
        rows = previous_run(output, extra=("shop",)).membership.to_pylist()
        changes = pq.read_table("changes.parquet") if Path("changes.parquet").exists() else None
        return {(row["shop"], row["id"]): row["community"] for row in rows}, changes

    return run


def shops(*keys):
    """Each shop has two cliques, on ids that overlap those of the others. The shop 01 has three."""
    rows = []
    for at, key in enumerate(keys):
        for first in (0, 4, 8) if key == "01" else (0, 4):
            clique = [(first + member + at) % 12 for member in range(4)]
            rows += [(*pair, key) for pair in itertools.combinations(clique, 2)]
    return pa.table(list(zip(*rows)), ["src", "dst", "shop"])


def as_csv(table, without=None):
    frame = table.to_pandas()
    frame[frame["shop"] != without].to_csv("shops.csv", index=False)
    return "shops.csv"


def as_parquet(table):
    pq.write_table(table, "shops.parquet")
    return "shops.parquet"


def as_the_last_release_wrote(output):
    """Remove ``text_keys`` from an output's sidecar, since the last release did not write it."""
    path = Path(output + ".commspark.json")
    content = json.loads(path.read_text())
    del content["text_keys"]
    path.write_text(json.dumps(content))


@pytest.mark.parametrize(
    ("absent", "output"),
    [
        ("01", "m.csv"),
        ("north", "m.csv"),
        ("01", "m.parquet"),
        ("north", "m.tsv"),
        ("01", "folder"),
    ],
)
def test_keys_stay_text_while_the_only_one_that_is_no_number_is_absent(night, absent, output):
    edges = shops("1", "2", absent)
    first, _ = night(as_csv(edges), output)
    expected = {key: label for key, label in first.items() if key[0] != absent}
    for gone in ({absent}, set()):
        found, changes = night(as_csv(edges, absent), output, "--max-changed-share 0")
        assert found == expected
        assert changes["shop"].type == pa.string()
        ended = (row for row in changes.to_pylist() if row["community"] is None)
        assert {row["shop"] for row in ended} == gone


@pytest.mark.parametrize("is_old", [False, True], ids=["new", "old"])
@pytest.mark.parametrize("keys", [("", "1"), ("", None, "a,\nb")], ids=["alone", "with-null"])
def test_the_empty_key_keeps_its_ids_through_a_csv(night, keys, is_old):
    edges = as_parquet(shops(*keys))
    first, _ = night(edges, "m.csv", "--spreadsheet-safe" * is_old)
    if is_old:
        as_the_last_release_wrote("m.csv")
    assert {key for key, _ in first} == set(keys)
    assert night(edges, "m.csv")[0] == first


def test_a_chain_of_the_last_release_keeps_its_ids(night):
    edges = shops("1", "01")
    first, _ = night(as_csv(edges), "m.csv")
    as_the_last_release_wrote("m.csv")
    found, _ = night(as_csv(edges, "01"), "m.csv")
    assert found == {key: label for key, label in first.items() if key[0] == "1"}


@pytest.mark.parametrize("change", [(",", ";"), ('"', "")], ids=["semicolons", "no-quotes"])
def test_a_csv_with_both_blank_keys_is_refused_once_it_was_saved_in_another_form(cli, change):
    line = f"detect {as_parquet(shops('', None))} --by shop -o m.csv --overwrite"
    cli(line)
    Path("m.csv").write_text(Path("m.csv").read_text().replace(*change))
    assert "only its quotes tell apart" in cli(f"{line} --initial m.csv", 2).err


def test_the_other_commands_and_python_read_keys_as_the_other_tables_have_them(cli):
    edges = shops("1", "01")
    cli(f"detect {as_csv(edges)} --by shop -o m.csv")
    tonight = as_csv(edges, "01")
    assert json.loads(cli(f"score {tonight} m.csv --by shop").out)["communities"] == 2
    cli(f"report {tonight} m.csv --by shop --initial m.csv -o report.html")
    result = commspark.detect(tonight, by="shop", initial="m.csv")
    assert set(result.membership["shop"]) == {"1"} and result.summary["changed_share"] == 0
    listed = pd.DataFrame({"id": [0], "shop": ["north"]})
    assert list(commspark.detect(tonight, vertices=listed, by="shop").groups["shop"]) == [
        "1",
        "north",
    ]


def test_keys_in_the_names_of_folders_stay_text_too(cli):
    edges = shops("1", "01")
    first = commspark.detect(edges, by="shop")
    pq.write_to_dataset(edges.slice(0, 12), "parts", partition_cols=["shop"])
    assert commspark.detect("parts", by="shop", initial=first).summary["shared_vertices"] == 8


def test_numbers_that_were_saved_as_floats_are_not_taken_for_other_keys(cli):
    Path("m.csv").write_text("shop,id,community\n1.0,0,0\n")
    cli(f"detect {as_csv(shops('1'))} --by shop -o n.csv --initial m.csv", 2)
