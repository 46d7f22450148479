import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import commspark
from tests.servers import ROOT, run

_PROGRAM = """
import numpy as np
from commspark.kernels.rng import hashes
hashes(1, np.arange(3))
print(len(hashes.stats.cache_hits), hashes.py_func.__code__.co_filename)
"""


def _run(cache, *path):
    env = {**os.environ, "COMMSPARK_CACHE_DIR": str(cache), "PYTHONPATH": os.pathsep.join(path)}
    done = subprocess.run(
        [sys.executable, "-c", _PROGRAM], env=env, cwd=cache.parent, text=True, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    hits, file = done.stdout.split(maxsplit=1)
    return int(hits), file


def test_a_zip_under_a_new_name_reuses_the_cache_and_a_damaged_cache_costs_only_time(tmp_path):
    root, cache = Path(commspark.__file__).parents[1], tmp_path / "cache"
    with zipfile.ZipFile(tmp_path / "job.zip", "w") as archive:
        for source in root.glob("commspark/**/*.py"):
            archive.write(source, source.relative_to(root))
    assert _run(cache, str(root))[0] == 0
    hits, file = _run(cache, str(tmp_path / "job.zip"))
    assert hits == 1 and "job.zip" in file
    for entry in cache.iterdir():
        entry.write_bytes(b"damaged")
    assert _run(cache, str(root))[0] == 0


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.caching as c; del c.NullCache",
        "import sys; sys.modules['numba.core.serialize'] = None",
        "from numba.core.compiler import CompileResult as c; del c._reduce, c._rebuild",
        "from numba.core.cpu import CPUTargetOptions as c; del c.__base__._nrt",
    ],
)
def test_a_change_to_numbas_private_api_costs_only_the_cache(change, tmp_path):
    program = f"""import numpy as np
import numba
numba.njit(lambda: np.zeros(1))()  # so that numba's own modules have imported what they need
{change}
from commspark.kernels.arrays import factorize, look_up
codes = factorize(np.array([7, 2**40, 7]))[1]
assert look_up(codes, codes).tolist() == [0, 1, 0]"""
    run(sys.executable, "-c", program, cwd=ROOT, COMMSPARK_CACHE_DIR=tmp_path)


def test_the_second_process_compiles_the_very_kernels_that_a_job_needs(tmp_path):
    settings = {"cwd": ROOT, "COMMSPARK_CACHE_DIR": tmp_path, "NUMBA_NUM_THREADS": "2"}
    run(sys.executable, "-m", "commspark.local.precompile", **settings)
    program = """import commspark, psutil
from commspark.kernels import moves
from commspark.local import precompile
for _ in range(2):
    precompile.start_precompiling()
print(len(psutil.Process().children()))
commspark.detect([(1, 2), (2, 3), (4, 5)])
print(*(len(k.stats.cache_misses) for k in (moves.sweep, moves.refine, moves.reinsert)))"""
    assert run(sys.executable, "-c", program, **settings).stdout.split() == ["1", "0", "0", "0"]
