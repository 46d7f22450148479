"""A user's working folder may hold a random.py, and no process of ours may import it."""

import sys
from pathlib import Path

import pytest

from tests.servers import run


@pytest.fixture
def folder(tmp_path):
    """Each module in it leaves a mark when it is imported."""
    work = tmp_path / "work"
    work.mkdir()
    for name in ("random", "numba", "socket"):
        (work / f"{name}.py").write_text(f"open({str(tmp_path / 'imported')!r}, 'w')")
    (work / "edges.csv").write_text("src,dst\n1,2\n2,3\n4,5\n")
    yield work
    assert not (tmp_path / "imported").exists()


@pytest.mark.parametrize("entry", ["", pytest.param("cwd", marks=pytest.mark.slow)])
def test_the_process_that_compiles_ahead_imports_nothing_from_it(folder, tmp_path, entry):
    """A notebook has '' on its path, and may enter the folder once its own modules are loaded."""
    program = f"""import os, sys, time, psutil
from commspark.local import precompile
os.chdir({str(folder)!r})
sys.path.insert(0, {str(folder) if entry == "cwd" else entry!r})
precompile.start_precompiling()
(child,) = psutil.Process().children()
while not any("llvmlite" in part.path for part in child.memory_maps()):  # it has imported numba
    assert child.status() != psutil.STATUS_ZOMBIE
    time.sleep(0.1)"""
    run(sys.executable, "-c", program, COMMSPARK_CACHE_DIR=tmp_path, NUMBA_NUM_THREADS=2)


def test_python_m_imports_nothing_from_it(folder):
    run(sys.executable, "-m", "commspark", "detect", "edges.csv", "-o", "m.csv", cwd=folder)


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info < (3, 11), reason="older Pythons lack PYTHONSAFEPATH")
def test_the_workers_of_a_spark_that_we_start_import_nothing_from_it(folder):
    command = Path(sys.executable).with_name("commspark")
    on_spark = ("--engine", "spark", "--local-edge-limit", 2, "--effort", "fast")
    run(command, "detect", "edges.csv", "-o", "m.csv", *on_spark, cwd=folder)
