"""A Parquet or CSV file that is read in batches gives the same result as its table in memory."""

import errno
import mmap
import tempfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import commspark
from commspark import InputError, cli
from commspark.core.source import StreamedEdges
from commspark.errors import SetupError
from commspark.kernels.graph import UNIT, RowMerging, from_edges
from commspark.local import build_graph, id_numbering, partition, spill, threads
from commspark.read import fileset, streaming
from commspark.read.files import read_graph
from commspark.read.options import ReadOptions
from tests.oracles import planted


@pytest.fixture(autouse=True, scope="module")
def everything_is_large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streaming, "LEAST_ROWS", 1)
        patch.setattr(streaming, "_BATCH_ROWS", 100)
        patch.setattr(spill, "LARGE_BYTES", 64)
        patch.setattr(build_graph, "_ARCS_IN_A_PART", 150)
        patch.setattr(build_graph, "usable_memory", lambda: 20_000)
        patch.setattr(partition, "_ARCS_MERGED_AT_ONCE", 200)
        patch.setattr(threads, "ARCS_FOR_PARALLEL_STEP", 500)
        yield


@pytest.fixture
def saved(tmp_path):
    def save(edges):
        table = pa.Table.from_pandas(edges, preserve_index=False)
        for part, rows in enumerate((table[:333], table[:0], table[333:])):
            pq.write_table(rows, tmp_path / f"part-{part}.parquet", row_group_size=250)
        assert isinstance(read_graph(tmp_path, ReadOptions(), may_stream=True).edges, StreamedEdges)
        return tmp_path

    return save


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.integers(1, 900),
    st.integers(0, 2000),
    st.sampled_from([None, RowMerging(), RowMerging(use_max=True), RowMerging(False, True, 0.5)]),
)
def test_the_graph_is_that_of_the_edges_in_memory(n, rows, merging):
    rng = np.random.default_rng(rows)
    src, dst = ((n * rng.random(rows) ** power).astype(np.int32) for power in (5, 1))
    weights = UNIT if merging is None else rng.random(rows) + 0.01
    built, expected = (
        build(n, src, dst, weights, merging or RowMerging())
        for build in (build_graph.from_spilled, from_edges)
    )
    for name in ("indptr", "targets", "degree", "loops", "size"):
        assert np.array_equal(getattr(built, name), getattr(expected, name))
    assert np.array_equal(built.arc_weights(), expected.arc_weights())


@pytest.mark.parametrize("ids", ["int64", "int32", "str", "category"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weight": None},
        {"directed": True},
        {"threshold": 1},
        {"vertices": pd.DataFrame({"id": ["x"]})},
    ],
    ids=lambda options: next(iter(options), "plain"),
)
def test_the_result_is_that_of_the_table(saved, ids, options):
    edges = planted(weighted=True)
    edges = pd.concat(
        [edges, edges[::9], pd.DataFrame({"src": [3, -7], "dst": 3, "weight": [2, 0]})]
    )
    for end in ("src", "dst"):
        edges[end] = (edges[end].astype(str) if ids == "category" else edges[end]).astype(ids)
    path = saved(edges)
    found, expected = (commspark.detect(x, **options) for x in (path, pq.read_table(path)))
    assert found._arrow("membership") == expected._arrow("membership")
    assert found._arrow("edges") == expected._arrow("edges")
    assert found.modularity == expected.modularity


def test_repeated_rows_are_counted_in_two_bytes_unless_a_count_needs_more():
    path = np.arange(300, dtype=np.int32)
    for repeats, size in ((65_535, 2), (65_536, 8)):
        src = np.concatenate([path[:-1], path[:50], np.full(repeats, 297, np.int32)])
        dst = np.concatenate([path[1:], path[1:51], np.full(repeats, 299, np.int32)])
        graph = build_graph.from_spilled(300, src, dst, UNIT, RowMerging())
        expected = pd.DataFrame({"src": src, "dst": dst}).value_counts().to_dict()
        assert {(a, b): weight for a, b, weight in zip(*graph.pairs())} == expected
        assert graph.weights.itemsize == size


@pytest.mark.parametrize(
    "options",
    [{"resolution": "auto"}, {"resolution": "finest"}, {"algorithm": "lci"}, {"hierarchy": True}],
    ids=str,
)
def test_counts_of_repeated_rows_serve_as_their_weights_would(saved, options):
    edges = pd.concat([planted(), *[planted()[::70]] * 300])
    counted = edges.value_counts().rename("weight").reset_index()
    found, expected = (commspark.detect(x, **options) for x in (saved(edges), counted))
    assert found._arrow("membership") == expected._arrow("membership")
    assert found.summary.get("evidence") == expected.summary.get("evidence")


@pytest.mark.parametrize("row_with_text", [None, 0, 500, -1])
@pytest.mark.parametrize("name", ["edges.csv", "edges.csv.gz"])
def test_a_text_file_gives_what_its_table_would(tmp_path, monkeypatch, row_with_text, name):
    """One id that is no plain integer makes text of them all, wherever it comes."""
    monkeypatch.setattr(fileset, "CHUNK_BYTES", 2000)
    edges, path = planted(weighted=True).round(3), tmp_path / name
    if row_with_text is not None:
        edges = edges.astype({"src": str, "dst": str})
        edges.iloc[row_with_text, 1] = "007"
    edges.to_csv(path, index=False)
    stream = read_graph(path, ReadOptions(), may_stream=True).edges
    assert len(list(stream.batches())) > 3
    found, expected = (commspark.detect(x) for x in (path, edges))
    assert found._arrow("membership").to_pydict() == expected._arrow("membership").to_pydict()
    assert found.modularity == expected.modularity


def test_a_text_file_warns_once_and_names_a_bad_line_far_down(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(fileset, "CHUNK_BYTES", 2000)
    path, rows = tmp_path / "edges.csv", planted().to_csv(index=False)
    path.write_bytes(rows.replace("\n", "\nJos\xe9,1\n", 1).encode("cp1252"))
    assert "Jos\xe9" in set(commspark.detect(path).membership["id"])
    assert caplog.text.count("is not Unicode") == 1
    path.write_text(rows + "1,2,3\n")
    with pytest.raises(InputError, match=f"line {len(planted()) + 2}: .* has 3 fields"):
        commspark.detect(path)


def test_a_text_file_of_blank_lines_is_an_empty_graph(tmp_path):
    (tmp_path / "edges.csv").write_text("src,dst" + "\n" * 50)
    assert commspark.detect(tmp_path / "edges.csv").summary["vertices"] == 0


def test_two_strings_with_one_hash_stay_apart(saved, monkeypatch):
    edges = planted().astype(str)
    monkeypatch.setattr(id_numbering, "hashes_of", lambda column: np.zeros(len(column), np.int64))
    assert commspark.detect(saved(edges)).to_sets() == commspark.detect(edges).to_sets()


def test_faults_are_counted_over_all_batches_and_nothing_is_written(
    saved, tmp_path_factory, capsys
):
    edges = planted(weighted=True).astype({"src": "Int64"})
    edges.loc[[150, 151, 700], "src"] = None
    with pytest.raises(InputError, match="3 rows have a null id"):
        commspark.detect(saved(edges))
    edges.loc[[400, 800], "weight"] = -1
    output = tmp_path_factory.mktemp("out") / "out.csv"
    assert cli.main(["detect", str(saved(edges)), "-o", str(output)]) == 2
    assert "2 rows have a weight" in capsys.readouterr().err and not output.exists()


def test_a_part_that_is_damaged_inside_is_refused(saved):
    part = saved(planted()) / "part-2.parquet"
    start = pq.read_metadata(part).row_group(1).column(0).data_page_offset
    data = part.read_bytes()
    part.write_bytes(data[:start] + bytes(20) + data[start + 20 :])
    with pytest.raises(InputError, match="truncated, damaged"):
        commspark.detect(part.parent)


def test_an_array_is_mapped_or_stays_in_memory_and_a_full_disk_is_named(monkeypatch):
    def filled():
        growing = spill.SpillingArray(np.int32)
        for start in range(0, 100, 10):
            growing.append(np.arange(start, start + 10))
        return growing.done()

    mapped = filled()
    spill.page_out(mapped)
    assert isinstance(mapped.base, mmap.mmap) and mapped.tolist() == list(range(100))

    def no_folder(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(tempfile, "TemporaryFile", no_folder)
    assert filled().tolist() == list(range(100))
    with open("/dev/full", "wb", buffering=0) as full:
        monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: full)
        with pytest.raises(SetupError, match="No space left.*TMPDIR"):
            filled()


def test_running_out_of_memory_names_the_cure(monkeypatch):
    monkeypatch.setattr(partition, "bucket_order", lambda *_: np.empty(2**60, np.uint8))
    with pytest.raises(MemoryError, match="--engine spark"):
        commspark.detect(planted())
