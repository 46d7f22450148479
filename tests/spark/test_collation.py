"""String ids whose collation ignores case."""

import pytest

import commspark
from commspark import InputError
from commspark.spark.runtime.store import Store


@pytest.fixture(params=["stored", "in one pass"])
def table(request, spark, monkeypatch):
    if request.param == "in one pass":  # as where a session cannot checkpoint
        monkeypatch.setattr(Store, "can_store", lambda self: False)

    def make(names, *rows):
        typed = [f"collate({name}, 'UTF8_LCASE') AS {name}" for name in names.split()]
        return spark.createDataFrame(rows, names.split()).selectExpr(*typed)

    return make


def test_two_spellings_of_one_id_are_refused_by_name(table):
    with pytest.raises(InputError, match=r"'ANN' and 'Ann' .* UTF8_LCASE.* lower\(\)"):
        commspark.detect(table("src dst", ("Ann", "Bob"), ("Cy", "ANN")))


def test_one_spelling_of_each_id_works_and_a_membership_is_checked_too(table):
    edges = table("src dst", ("Ann", "Bob"), ("Cy", "Di"))
    assert commspark.detect(edges).to_sets() == [{"Ann", "Bob"}, {"Cy", "Di"}]
    rows = [("Ann", "x"), ("Bob", "x"), ("Cy", "y")]
    assert commspark.score(edges, table("id community", *rows, ("Di", "y")))["modularity"] == 0.5
    with pytest.raises(InputError, match="communities 'Y' and 'y'"):
        commspark.score(edges, table("id community", *rows, ("Di", "Y")))
