from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import orc

from commspark import InputError
from commspark.read.files import input_size
from commspark.read.options import ReadOptions
from tests.read.reading import edges, graph, read_membership, rows, saved
from tests.write.writing import write_table

TABLE = pa.table({"a.`b": [0, 0], "Target": ["007", "7"], "Source": ["1", "2"], "Weight": [1, 2]})
ROWS = Counter([("1", "007", 1), ("2", "7", 2)])


@pytest.fixture(params=["local", "spark"])
def engine(request):
    return request.getfixturevalue("spark") if request.param == "spark" else None


@pytest.mark.parametrize("write", [pq.write_table, orc.write_table], ids=["parquet", "orc"])
def test_a_folder_of_parts_is_known_by_its_content(write, engine, tmp_path):
    for at, name in enumerate(["e [1]/part-0", "e [1]/later/part-1"]):
        write(TABLE[at : at + 1], saved(tmp_path, "", name))
    saved(tmp_path, "", "e [1]/_SUCCESS")
    assert edges(tmp_path / "e [1]", engine) == ROWS
    assert input_size(tmp_path / "e [1]", ReadOptions()).rows == 2


def test_spark_reads_parquet_where_it_lies(spark, tmp_path):
    pq.write_table(TABLE, tmp_path / "e.parquet")
    table = graph(tmp_path / "e.parquet", spark, weight="a.`b").edges
    assert [name.rsplit("/", 1)[1] for name in table.inputFiles()] == ["e.parquet"]
    assert rows(table) == Counter([("1", "007", 0), ("2", "7", 0)])


def test_an_output_folder_is_read_by_its_manifest(engine, tmp_path):
    write_table(pa.table({"id": [1], "community": [0]}), str(tmp_path / "out"), False)
    assert rows(read_membership(tmp_path / "out", engine)) == Counter([(1, 0)])
    next((tmp_path / "out").glob("*.parquet")).unlink()
    with pytest.raises(InputError, match="lacks its part"):
        read_membership(tmp_path / "out", engine)


def test_a_truncated_file_is_refused(engine, tmp_path):
    pq.write_table(TABLE, tmp_path / "e.parquet")
    with pytest.raises(InputError, match="cut.parquet is truncated"):
        edges(saved(tmp_path, (tmp_path / "e.parquet").read_bytes()[:-20], "cut.parquet"), engine)


def test_parts_may_differ_in_width_but_not_in_columns(tmp_path):
    pq.write_table(pa.table({"src": pa.array([1], pa.int8()), "dst": [2]}), tmp_path / "1.parquet")
    pq.write_table(pa.table({"dst": [3], "src": [2**40]}), tmp_path / "2.parquet")
    assert edges(tmp_path) == Counter([(1, 2), (2**40, 3)])
    pq.write_table(pa.table({"src": [1], "dst": [3], "weight": [2]}), tmp_path / "3.parquet")
    with pytest.raises(InputError, match="3.parquet has .*weight"):
        edges(tmp_path)


def test_a_delta_table_is_not_taken_for_its_files(tmp_path):
    pq.write_table(TABLE, tmp_path / "part-0.parquet")
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(InputError, match="--input-table"):
        edges(tmp_path)


def test_an_option_for_text_is_refused(tmp_path):
    pq.write_table(TABLE, tmp_path / "e.parquet")
    with pytest.raises(InputError, match="--delimiter does not apply"):
        edges(tmp_path / "e.parquet", delimiter=";")
