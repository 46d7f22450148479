"""Small files of the kinds that users bring.

Each must give the counts in ``cases/expected.tsv``, or a message with the word that is given there.
"""

import csv
from pathlib import Path

import pytest

import commspark
from commspark import InputError
from tests.read.reading import counts, graph

FOLDER = Path(__file__).parent / "cases"
CASES = list(csv.DictReader((FOLDER / "expected.tsv").read_text().splitlines(), delimiter="\t"))


def expected(case):
    return int(case["vertices"]), int(case["edges"]), pytest.approx(float(case["total_weight"]))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_case_gives_its_counts_or_says_why_not(case, caplog):
    try:
        found, said = counts(graph(FOLDER / case["file"])), caplog.text
    except InputError as error:
        found, said = None, str(error)
    word = case["or a message that says"]
    assert found == expected(case) or (word and word in said.replace(case["file"], ""))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("count-line.txt", {"skip_rows": 1}),
        ("matrix-bare.csv", {"format": "matrix"}),
        ("proteins.sif", {"src": 1, "dst": 3, "weight": None}),
        ("pandas-header.csv", {"src": 1, "dst": 2}),
    ],
)
def test_the_flags_that_a_message_names_give_the_counts(name, options, caplog):
    (case,) = [case for case in CASES if case["file"] == name]
    assert counts(graph(FOLDER / name, **options)) == expected(case)
    assert not caplog.text


@pytest.mark.parametrize(
    "name",
    [
        "banner.xlsx",
        "neo4j-id-spaces.csv",
        "splink-names.csv",
        "splink-scores-as-ends.csv",
        "ldbc-same-name.csv",
        "wrong-candidates.csv",
    ],
)
def test_a_case_that_says_enough_is_read_rather_than_refused(name):
    (case,) = [case for case in CASES if case["file"] == name]
    assert counts(graph(FOLDER / name)) == expected(case)


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("user-movie.csv", "bipartite"),
        ("neo4j-id-spaces.csv", "bipartite"),
        ("one-empty-end.csv", "skip_empty_ids"),
    ],
)
def test_the_option_that_a_message_names_gives_the_counts(name, option, caplog):
    (case,) = [case for case in CASES if case["file"] == name]
    summary = commspark.detect(FOLDER / name, **{option: True}).summary
    assert (summary["vertices"], summary["edges"], summary["total_weight"]) == expected(case)
    assert "--bipartite" not in caplog.text
