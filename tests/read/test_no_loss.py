"""No reader returns fewer edges than its file holds without saying so."""

import bz2
import gzip
import logging
import lzma
import ntpath
import os
import random
from collections import Counter
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import orc

from commspark import InputError
from commspark.cli.choose_engine import read_inputs
from commspark.cli.flags import EngineFlags, Request
from commspark.read import fileset
from commspark.read.options import Location, ReadOptions
from tests.read.formats.samples import GEXF, GML, GRAPHML, PAJEK
from tests.read.reading import edges, graph, saved
from tests.read.text.saved_forms import zipped

PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}
BOTH = Counter([(1, 2), (3, 4)])


@pytest.fixture
def on_executors(monkeypatch):
    monkeypatch.setattr("commspark.read.text.text_table.DRIVER_BYTES", 0)


@pytest.mark.parametrize("suffix", PACKERS)
def test_every_member_of_an_archive_is_read_or_the_archive_is_refused(suffix, tmp_path):
    first, second = PACKERS[suffix](b"1 2\n"), PACKERS[suffix](b"3 4\n")
    assert edges(saved(tmp_path, first + second)) == BOTH
    damaged = [second[:end] for end in range(1, len(second))]
    for rest in (*damaged, b"?" + second[1:], b"3 4\n"):
        with pytest.raises(InputError, match="truncated or damaged"):
            edges(saved(tmp_path, first + rest))


def test_xz_streams_may_have_padding_between_them(tmp_path):
    streams = [lzma.compress(row) + bytes(20_000) for row in (b"1 2\n", b"3 4\n")]
    assert edges(saved(tmp_path, b"".join(streams))) == BOTH


def test_a_long_xz_stream_is_read_whole(tmp_path):
    rng = random.Random(0)
    text = "".join(f"{rng.randrange(10**6)} {n}\n" for n in range(100_000))
    path = saved(
        tmp_path, lzma.compress(text.encode(), preset=0) + lzma.compress(b"1 2\n" * 10**6, preset=0)
    )
    assert len(graph(path).edges) == 1_100_000


def test_zip_archives_joined_end_to_end_are_refused(tmp_path):
    with pytest.raises(InputError, match="joined into one"):
        edges(saved(tmp_path, zipped(a="1 2\n") + zipped(a="3 4\n")))


@pytest.mark.parametrize("write", [pq.write_table, orc.write_table], ids=["parquet", "orc"])
def test_columnar_files_joined_end_to_end_are_refused(write, tmp_path):
    parts = []
    for src, dst in BOTH:
        write(pa.table({"src": [src], "dst": [dst]}), tmp_path / "part")
        parts.append((tmp_path / "part").read_bytes())
    with pytest.raises(InputError, match="joined into one"):
        edges(saved(tmp_path, b"".join(parts)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GML + " edge [ source 5 target 7 ]", "edges outside"),
        (GML.replace("edge [", "EDGE ["), "edges outside"),
        (GRAPHML.replace("</graphml>", '<edge source="a" target="b"/></graphml>'), "edges outside"),
        (GRAPHML.replace('<node id="a"/>', '<locator href="more.graphml"/>'), "another file"),
        (PAJEK + "*Events\nAE 1 2\n", "line 15.*section"),
        (PAJEK + "*Edges\n1 2 3 4\n", "line 15.*two vertices and a weight"),
        (PAJEK + "*Matrix\n0 1 1 0\n", "4 cells, not 16"),
        ("*Vertices 2\n1 a\n2 b\n%Edges\n1 2\n", "must count the vertices"),
    ],
)
def test_edges_that_cannot_be_read_stop_the_reading(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        graph(saved(tmp_path, content))


NOTICES = {
    "snap": ("# Nodes: 4 Edges: 3\n1 2\n2 3\n", "declares 3 edges but has 2"),
    "quotes": ('src,dst\na,"b\nc,d\ne,f"\ng,h\n', "line 2: the quotes"),
    "pajek": ("*Vertices 3\n*Edges 3\n1 2\n2 3\n", "declares 3 edges but has 2"),
    "gexf": (GEXF.replace("<edges>", '<edges count="3">'), "declares 3 edges but has 2"),
    "comments": ("#1 5\n% 2 5\n1 2\n2 3\n", "2 comments at the top"),
}


@pytest.mark.parametrize("name", NOTICES)
def test_edges_that_may_be_missing_get_a_notice(name, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "commspark"):
        graph(saved(tmp_path, NOTICES[name][0]))
    assert NOTICES[name][1] in caplog.text


def test_a_comment_at_the_top_of_a_later_part_gets_a_notice(tmp_path, caplog):
    saved(tmp_path, "a b\nb a\n", "1.txt")
    saved(tmp_path, "# c\nc a\n", "2.txt")
    graph(tmp_path)
    assert "2.txt: 1 of the lines" in caplog.text


def test_executors_check_a_declared_count(spark, on_executors, tmp_path, caplog):
    content, notice = NOTICES["snap"]
    assert graph(saved(tmp_path, content), spark).edges.inputFiles()
    assert notice in caplog.text


@pytest.mark.parametrize("between", ["", ",", " x "])
def test_executors_refuse_a_second_object_on_a_line(between, spark, on_executors, tmp_path):
    saved(tmp_path, '{"src":1,"dst":2}\n', "1.jsonl")
    saved(tmp_path, '{"src":1,"dst":2}' + between + '{"src":3,"dst":4,"x":[]}\n', "2.jsonl")
    with pytest.raises(InputError, match="2.jsonl, line 1"):
        edges(tmp_path, spark)


@contextmanager
def forgiving(spark):
    names = ("spark.sql.files.ignoreCorruptFiles", "spark.sql.files.ignoreMissingFiles")
    for name in names:
        spark.conf.set(name, "true")
    try:
        yield
    finally:
        for name in names:
            spark.conf.unset(name)


@pytest.mark.portable
def test_a_forgiving_session_skips_no_damaged_text(spark, on_executors, tmp_path):
    for number in range(1, 6):  # the driver looks at the first part and the four smallest
        saved(tmp_path, gzip.compress(b"1 2\n"), f"{number}.txt.gz")
    text = "".join(f"{n} {n + 1}\n" for n in range(1000))
    saved(tmp_path, gzip.compress(text.encode())[:-500], "6.txt.gz")
    with forgiving(spark), pytest.raises(InputError, match="6.txt.gz is truncated"):
        edges(tmp_path, spark)


@pytest.mark.parametrize("harm", [os.remove, lambda path: os.truncate(path, 50)])
def test_a_forgiving_session_skips_no_part_of_parquet(harm, spark, tmp_path):
    for src, dst in BOTH:
        pq.write_table(pa.table({"src": [src], "dst": [dst]}), tmp_path / f"{src}.parquet")
    with forgiving(spark):
        table = graph(tmp_path, spark).edges
        harm(tmp_path / "3.parquet")
        with pytest.raises(Exception, match="3.parquet"):
            table.collect()


def test_a_catalogue_table_in_a_forgiving_session_gets_a_notice(spark, temp_view, caplog):
    temp_view("calls", spark.createDataFrame([(1, 2)], "src long, dst long"))
    with forgiving(spark):
        read_inputs(Request(Location("calls", True), None, ReadOptions(), EngineFlags(), {}), spark)
    assert "ignoreCorruptFiles is set" in caplog.text


def test_a_windows_glob_reaches_the_file_system_as_typed(monkeypatch):
    class Disk:
        def exists(self, path):
            return False

        def glob(self, pattern):
            return {r"data\*.csv": [r"data\_old.csv", r"data\a.csv"]}[pattern]

    with monkeypatch.context() as patch:
        patch.setattr(fileset, "filesystem_for", lambda *_: Disk())
        patch.setattr(os, "path", ntpath)
        roots = fileset.FileSet.at(r"data\*.csv").roots
    assert roots == (r"data\a.csv",)


@pytest.mark.slow
@pytest.mark.parametrize("kept", [1, 5, 12, -9, -3, None])
def test_executors_read_every_gzip_member_or_refuse(kept, spark, on_executors, tmp_path):
    for number in range(1, 6):
        saved(tmp_path, gzip.compress(b"1 2\n"), f"{number}.txt.gz")
    saved(tmp_path, gzip.compress(b"1 2\n") + gzip.compress(b"3 4\n")[:kept], "6.txt.gz")
    if kept is None:
        assert edges(tmp_path, spark) == {(1, 2): 6, (3, 4): 1}
    else:
        with pytest.raises(InputError, match="6.txt.gz is truncated"):
            edges(tmp_path, spark)
