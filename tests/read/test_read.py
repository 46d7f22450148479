"""Paths, sizes and limits, and that no input gives anything but a graph or an InputError."""

import gzip
import lzma
import os
import random
import subprocess
import sys
import threading
from collections import Counter

import networkx as nx
import pytest

from commspark import InputError
from commspark.read.files import input_size
from commspark.read.options import ReadOptions
from commspark.storage.temp_folders import clean_up
from tests.read.formats.samples import GRAPHML
from tests.read.fuzzer import mutated
from tests.read.reading import edges, graph, saved
from tests.read.text.saved_forms import CSV, NAMED, READABLE, zipped
from tests.servers import ROOT


@pytest.mark.parametrize(
    ("name", "message"),
    [("no.csv", "does not exist"), ("*.csv", "No file matches"), ("", "no files")],
)
def test_a_path_with_nothing_to_read_is_refused(name, message, tmp_path):
    with pytest.raises(InputError, match=message):
        graph(tmp_path / name)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_sized_and_then_read(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=saved, args=(tmp_path, CSV, "pipe"), daemon=True).start()
    assert input_size(tmp_path / "pipe", ReadOptions()).rows == 4
    assert edges(tmp_path / "pipe") == Counter(NAMED)
    clean_up()


def test_reading_text_imports_nothing_slow(tmp_path):
    script = (
        "import sys; from commspark.read import files, options;"
        "files.read_graph(sys.argv[1], options.ReadOptions());"
        "print(*{'pandas', 'pyarrow.fs', 'pyspark', 'networkx'} & set(sys.modules))"
    )
    path = saved(tmp_path, gzip.compress(CSV.encode()))
    assert subprocess.check_output([sys.executable, "-c", script, path]).strip() == b""


@pytest.mark.parametrize("pack", [bytes, lambda data: gzip.compress(data, 1)])
def test_rows_are_estimated_from_a_sample(pack, tmp_path):
    rng = random.Random(0)
    text = "".join(f"{rng.randrange(10**6)} {rng.randrange(10**6)}\n" for _ in range(50_000))
    path = saved(tmp_path, pack(text.encode()))
    size = input_size(path, ReadOptions())
    assert (size.bytes, size.rows) == (path.stat().st_size, pytest.approx(50_000, rel=0.05))


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf])
def test_edges_are_counted_where_many_vertices_come_before_them(write, tmp_path):
    write(nx.path_graph(5000), tmp_path / "graph")
    assert input_size(tmp_path / "graph", ReadOptions()).rows == 4999


def test_a_graph_too_large_for_memory_is_told_to_use_spark(tmp_path, monkeypatch):
    monkeypatch.setattr("commspark.core.memory.usable_memory", lambda: 64 << 20)
    with pytest.raises(InputError, match="GiB of memory.*--engine spark"):
        graph(saved(tmp_path, "1 2\n" * 3_000_000))


ENTITY = '<!DOCTYPE graphml [<!ENTITY e SYSTEM "other.txt">]>\n<graphml '
PAST_A_LIMIT = {
    "line.csv": (lambda: "a,b\n" + "x" * (5 << 20) + ",y\n", "line 2.*limit of 4 MiB"),
    "columns.csv": (lambda: "a," * 20_000, "limit of 10,000"),
    "bomb.csv.gz": (lambda: gzip.compress(b"#\n" * (1 << 20)) * 100, "more than 200 times"),
    "bomb.csv.xz": (lambda: lzma.compress(b"#\n" * (1 << 20)) * 100, "more than 200 times"),
    "bomb.zip": (lambda: zipped(a=b"#\n" * (35 << 20)), "more than 200 times"),
    "deep.json": (lambda: '{"nodes": [' + "[" * 10**6, "malformed"),
    "deep.graphml": (lambda: "<graphml>" + "<a>" * 9999, "nested deeper"),
    "deep.gml": (lambda: "graph [" + " a [" * 9999, "nested deeper"),
    "deep.jsonl": (lambda: '{"src":1,"dst":2}\n' * 600 + '{"x":' + "[" * 10**6, "line 601"),
    "entity.graphml": (lambda: GRAPHML.replace("<graphml ", ENTITY), "entity 'e' is not loaded"),
    "huge.mtx": (
        lambda: f"%%MatrixMarket matrix coordinate pattern\n{10**14} {10**14} 0",
        "memory",
    ),
    "huge.net": (lambda: f"*Vertices {10**14}\n", "memory"),
    "huge.graph": (lambda: f"{10**14} 0\n", "declares"),
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_a_file_past_a_limit_is_refused(name, tmp_path):
    content, message = PAST_A_LIMIT[name]
    with pytest.raises(InputError, match=message):
        graph(saved(tmp_path, content(), name))


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
@pytest.mark.parametrize("rounds", [2, pytest.param(60, marks=pytest.mark.slow)])
def test_fuzzing_under_a_cap_on_time_and_memory_finds_only_input_errors(rounds):
    command = [sys.executable, "-m", "tests.read.fuzzer", str(rounds), str(rounds)]
    # Each thread's stack and buffers count against the cap.
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "2")
    done = subprocess.run(
        command, cwd=ROOT, env={**os.environ, **threads}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-5000:]
    assert min(map(int, done.stdout.split())) > 20 * rounds


@pytest.mark.parametrize("rounds", [2, pytest.param(50, marks=pytest.mark.slow)])
def test_pyarrow_and_the_line_by_line_reader_agree(rounds, tmp_path, monkeypatch):
    def outcome(path):
        try:
            return repr(sorted(edges(path).items(), key=repr))  # so that NaN equals NaN
        except InputError as error:
            return str(error)

    rng = random.Random(rounds)
    for content, _ in READABLE.values():
        for _ in range(rounds * isinstance(content, str)):
            path = saved(tmp_path, mutated(content.encode(), rng))
            with monkeypatch.context() as patch:
                patch.setattr("commspark.read.text.delimited.Parser._regular", lambda *_: None)
                expected = outcome(path)
            assert outcome(path) == expected, path.read_bytes()
