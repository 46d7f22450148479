"""Needs executors that have a disk of their own at OWN_DISK."""

import os
from pathlib import Path

import pandas as pd
import pytest

import commspark
from commspark.errors import IntegrityError
from tests.deployment.support import CLIQUES, as_sets, clique_ring, command
from tests.write.test_write import snapshot
from tests.write.writing import write_table


def test_an_output_folder_there_is_refused_and_its_cure_works(spark, tmp_path, capsys, monkeypatch):
    disk = Path(os.environ["OWN_DISK"])
    clique_ring().to_parquet(tmp_path / "edges.parquet")
    job = ("detect", tmp_path / "edges.parquet", "--overwrite", "--engine")
    assert command(*job, "local", "-o", disk / "out") == 0
    before = snapshot(disk)

    with monkeypatch.context() as patch:
        patch.setattr(commspark, "detect", None)  # no work may start
        assert command(*job, "spark", "-o", disk / "out") == 2
    assert "their own disks" in capsys.readouterr().err
    with pytest.raises(IntegrityError, match="their own disks"):
        write_table(spark.range(5), disk / "out", True)
    assert snapshot(disk) == before

    one_file, shared = disk / "one.parquet", tmp_path / "sizes"
    assert command(*job, "spark", "-o", one_file, "--communities", shared) == 0
    assert as_sets(pd.read_parquet(one_file)) == CLIQUES and len(pd.read_parquet(shared)) == 6
