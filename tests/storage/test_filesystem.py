"""One contract for the three file systems. Hadoop's and pyarrow's are run on the local disk."""

import ntpath
import os
from types import SimpleNamespace

import pytest
from pyarrow import fs as arrow_fs

from commspark.cli.outputs import check_apart
from commspark.core.source import is_connect
from commspark.errors import InputError, SetupError
from commspark.read.options import Location
from commspark.storage.filesystem import LocalFileSystem, filesystem_for, is_uri, join, local
from commspark.storage.filesystem.arrow import ArrowFileSystem
from commspark.storage.filesystem.hadoop import HadoopFileSystem, has_jvm


@pytest.fixture
def jvm_spark(spark):
    if not has_jvm(spark):
        pytest.skip("needs a session with a JVM")
    return spark


@pytest.fixture(params=["local", "hadoop", "arrow"])
def rooted(request, tmp_path):
    if request.param == "local":
        return LocalFileSystem(), str(tmp_path)
    if request.param == "arrow":
        root = "store://bucket"
        return ArrowFileSystem(arrow_fs.LocalFileSystem(), root, str(tmp_path)), root
    root = f"file:{tmp_path}"
    return HadoopFileSystem(request.getfixturevalue("jvm_spark"), root), root


def test_files_are_written_listed_moved_and_deleted(rooted, tmp_path_factory):
    filesystem, root = rooted
    first = join(root, "a b", "é%41.csv.gz")
    assert not filesystem.exists(first)
    filesystem.write_bytes(first, b"old")
    filesystem.write_bytes(first, b"newer")
    assert (filesystem.read_bytes(first), filesystem.size(first)) == (b"newer", 5)
    assert filesystem.is_dir(join(root, "a b")) and not filesystem.is_dir(first)

    source = tmp_path_factory.mktemp("upload") / "data %41"
    source.write_bytes(b"uploaded")
    filesystem.upload(str(source), join(root, "a b", "two"))
    filesystem.rename(join(root, "a b"), join(root, "c"))
    filesystem.makedirs(join(root, "d", "e"))
    assert filesystem.list(root) == ["c", "d"]
    assert filesystem.list(join(root, "c")) == ["two", "é%41.csv.gz"]
    assert filesystem.read_bytes(join(root, "c", "two")) == b"uploaded"
    assert filesystem.glob(join(root, "*", "t?o")) == [join(root, "c", "two")]

    for name in ("c", "d", "never there"):
        filesystem.delete(join(root, name))
    assert filesystem.list(root) == []


def test_a_stream_can_seek(rooted):
    filesystem, root = rooted
    data = bytes(range(256)) * 1000
    filesystem.write_bytes(join(root, "x"), data)
    with filesystem.open_input(join(root, "x")) as stream:
        stream.seek(-4, os.SEEK_END)
        assert stream.read(100) == data[-4:]
        stream.seek(70_001)
        assert stream.read(100_000) == data[70_001:170_001]


def test_a_missing_file_is_an_os_error(rooted):
    filesystem, root = rooted
    with pytest.raises(FileNotFoundError):
        filesystem.read_bytes(join(root, "missing"))


def test_a_footprint_asks_a_remote_store_for_no_single_size(rooted, monkeypatch):
    filesystem, root = rooted
    for name, data in {"one": b"abc", "two": b"de", "_SUCCESS": b""}.items():
        filesystem.write_bytes(join(root, "a b", name), data)
    filesystem.makedirs(join(root, "empty"))
    if not isinstance(filesystem, LocalFileSystem):
        monkeypatch.setattr(filesystem, "size", None)
    assert filesystem.footprint(join(root, "a b")) == (3, 5)
    assert filesystem.footprint(join(root, "empty")) == (0, 0)
    with pytest.raises(FileNotFoundError):
        filesystem.footprint(join(root, "missing"))


def test_uris_are_told_from_paths():
    assert all(map(is_uri, ["s3a://b/k", "abfss://c@a/k", "dbfs:/k", "file:///k"]))
    assert not any(map(is_uri, ["k", "/k", "C:/k", "12:30/k", "a/b:/k"]))


def test_a_file_uri_is_the_local_disk(tmp_path):
    path = tmp_path / "a b.txt"
    filesystem_for(path.as_uri()).write_bytes(path.as_uri(), b"x")
    assert path.read_bytes() == b"x"


@pytest.mark.skipif(os.path.isdir("/dbfs"), reason="DBFS is mounted")
@pytest.mark.parametrize("uri", ["dbfs:/out", "nosuchscheme://bucket/out"])
def test_a_uri_out_of_reach_is_refused_and_not_taken_for_a_path(uri):
    with pytest.raises(InputError, match="cannot be reached"):
        filesystem_for(uri)


def test_a_missing_connector_is_named(jvm_spark):
    with pytest.raises(SetupError, match="no connector.*--jars"):
        filesystem_for("nosuchscheme://bucket/out", jvm_spark)


def test_spark_reads_a_name_that_looks_like_a_glob(spark, tmp_path):
    (tmp_path / "a[1].txt").write_text("wanted")
    (tmp_path / "a1.txt").write_text("other")
    path = str(tmp_path / "a[1].txt")
    rows = spark.read.text(filesystem_for(path, spark).spark_literal(path)).collect()
    assert [row.value for row in rows] == ["wanted"]


@pytest.mark.portable
def test_spark_connect_is_told_from_a_classic_session(spark, pytestconfig):
    expected = pytestconfig.getoption("--session") != "classic"
    assert (is_connect(spark), is_connect(spark.range(1))) == (expected, expected)


@pytest.fixture
def windows(monkeypatch):
    """Return the local disk with Windows' rules for paths. It has no drives."""
    monkeypatch.setattr(local, "os", SimpleNamespace(**{**vars(os), "path": ntpath}))
    return LocalFileSystem()


@pytest.mark.parametrize(
    ("given", "on_disk", "for_spark"),
    [
        (r"C:\data\a[1]", r"C:\data\a[1]", r"C:/data/a\[1\]"),
        (r"file://C:\data\a", r"C:\data\a", "file:///C:/data/a"),
        ("file:///C:/my%20data", r"C:\my data", "file:///C:/my data"),
        ("file://localhost/c:/a", r"c:\a", "file:///c:/a"),
        ("file://server/share/a", r"\\server\share\a", "file:////server/share/a"),
    ],
)
def test_a_windows_path_is_converted_for_python_and_for_spark(windows, given, on_disk, for_spark):
    assert ntpath.normpath(windows.local_path(given)) == on_disk
    assert windows.spark_literal(given) == for_spark


def test_a_windows_pattern_may_have_backslashes(windows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "data/a.csv").touch()
    assert windows.glob(r"data\*.csv") == windows.glob(r"d*\a.csv") == ["data/a.csv"]


def test_a_missing_drive_is_an_obstacle(windows):
    assert windows.why_unwritable(r"Q:\results\x.csv") == "there is no drive Q:\\"


def test_an_input_inside_a_windows_output_is_noticed(windows):
    with pytest.raises(InputError, match="would replace the input"):
        check_apart(Location(r"C:\Data"), [Location(r"c:\data\edges.parquet")])


@pytest.mark.portable
@pytest.mark.skipif(os.path.exists("/Volumes/main"), reason="a Volume is mounted")
def test_a_volume_that_is_not_mounted_is_never_made_on_the_local_disk(spark):
    cure = "--output-table" if is_connect(spark) else "no such Volume"
    with pytest.raises(InputError, match=cure):
        filesystem_for("/Volumes/main/default/files/scratch", spark)
    with pytest.raises(InputError, match="no such Volume"):
        filesystem_for("dbfs:/Volumes/main/default/files/out")


@pytest.mark.parametrize(("runtime", "flag"), [("client.3.1", ""), ("17.3", "TRUE")])
def test_serverless_refuses_a_uri_and_names_the_way_there(runtime, flag, monkeypatch):
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", runtime)
    monkeypatch.setenv("IS_SERVERLESS", flag)
    with pytest.raises(InputError, match="Unity Catalog.*external Volume"):
        filesystem_for("nosuchscheme://bucket/out")


@pytest.mark.portable
def test_a_connect_client_does_not_take_a_local_folder_for_a_volume(spark, monkeypatch):
    if not is_connect(spark):
        pytest.skip("needs Spark Connect")
    path = "/Volumes/main/default/files/out"
    monkeypatch.setattr(os.path, "isdir", path.startswith)
    with pytest.raises(InputError, match="not mounted here"):
        filesystem_for(path, spark)
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "client.3.1")  # in the workspace, it is one
    assert isinstance(filesystem_for(path, spark), LocalFileSystem)
