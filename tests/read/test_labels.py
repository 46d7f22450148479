"""Communities keep their ids, though another program has saved the earlier membership."""

import pandas as pd
import pytest

import commspark
from commspark import InputError
from tests.read.doors import inputs
from tests.read.reading import rows, saved

EDGES = pd.DataFrame({"src": [1, 3], "dst": [2, 4]})
SPELLINGS = [
    ("17.0", "1042.0"),
    ("17", "1,042"),
    ("17.00", "1,042.00"),
    ("17,0", "1 042"),
    ("1.700000000000000000e+01", "1.042e+03"),
]


def membership(*labels):
    return pd.DataFrame({"id": [1, 2, 3, 4], "community": labels})


@pytest.mark.parametrize(("one", "other"), SPELLINGS)
def test_whole_numbers_in_a_file_keep_their_ids(one, other, tmp_path):
    path = saved(tmp_path, membership(one, one, other, other).to_csv(index=False))
    result = commspark.detect(EDGES, initial=path)
    assert result.membership["community"].tolist() == [17, 17, 1042, 1042]


def test_every_spelling_of_a_whole_number_is_read_on_each_engine(held):
    labels = [label for pair in SPELLINGS for label in pair]
    table = held(pd.DataFrame({"id": range(10), "community": labels}))
    found = inputs(held(EDGES)).read_membership(table, "earlier membership").membership
    assert set(rows(found)) == {(at, (17, 1042)[at % 2]) for at in range(10)}


@pytest.mark.parametrize("label", ["NA", "1.042"])
def test_a_missing_or_doubtful_label_among_integers_is_refused_by_its_cell(label, held):
    with pytest.raises(InputError, match=f"the label '{label}' for the id '?3"):
        commspark.detect(held(EDGES), initial=held(membership("17", "17", label, "5")))


def test_a_label_that_pandas_has_read_as_missing_is_refused_by_its_id():
    with pytest.raises(InputError, match="no community, such as that of the id 3"):
        commspark.detect(EDGES, initial=membership(17, 17, None, 5))


def test_names_stay_names_and_a_stray_one_gets_a_warning(caplog):
    for names in (["NA", "NA", "ZA", "ZA"], ["1.1", "1.1", "1.10", "1.10"], ["07", "07", "7", "7"]):
        assert len(commspark.detect(EDGES, initial=membership(*names)).to_sets()) == 2
    assert "all ids will be new" not in caplog.text
    commspark.detect(EDGES, initial=membership("17", "17", "5", "unknown"))
    assert "'unknown' for the id 4, so its labels are names" in caplog.text


def test_a_truth_may_have_any_labels():
    labels = membership("1", "1", "NA", "NA")
    assert commspark.score(EDGES, labels, labels)["nmi"] == 1
