"""Needs a disk of about 1 MB, mounted at SMALL_DISK."""

import os
from pathlib import Path

import pandas as pd
import pytest

from tests.deployment.support import clique_ring, command
from tests.write.writing import write_table


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "folder"])
def test_the_command_says_that_the_disk_is_full_and_keeps_the_old_output(name, tmp_path, capsys):
    disk = Path(os.environ["SMALL_DISK"])
    clique_ring().to_parquet(tmp_path / "small.parquet")
    ids = pd.util.hash_array(pd.RangeIndex(400_000).to_numpy()).view("int64")  # incompressible
    pd.DataFrame({"src": ids[::2], "dst": ids[1::2]}).to_parquet(tmp_path / "large.parquet")
    options = ("-o", disk / name, "--effort", "fast", "--overwrite")
    assert command("detect", tmp_path / "small.parquet", *options) == 0
    before = snapshot(disk)

    assert command("detect", tmp_path / "large.parquet", *options) == 1
    assert "No space left" in capsys.readouterr().err
    assert snapshot(disk) == before


def test_spark_keeps_the_old_output(spark):
    disk = Path(os.environ["SMALL_DISK"])
    write_table(spark.range(5), disk / "from-spark", False)
    before = snapshot(disk)
    large = spark.range(1_000_000, numPartitions=1).selectExpr("xxhash64(id) AS id")
    with pytest.raises(Exception, match="No space left"):
        write_table(large, disk / "from-spark", True)
    assert snapshot(disk) == before
