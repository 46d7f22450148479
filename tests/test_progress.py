"""The bar, in a real terminal and a real notebook, and Ctrl-C."""

import os
import re
import signal
import subprocess
import sys
import threading
import time

import pytest

import commspark
from commspark import progress
from tests.oracles import planted

SLOW_CALL = """
import time, commspark
class Late(list):
    def __iter__(self):
        time.sleep(1)
        return super().__iter__()
result = commspark.detect(Late([(1, 2), (2, 3), (4, 5)]))
"""
BAR = re.compile(r"\d+%\|.*\| reading +00:0")


def on_a_terminal(*command):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    ours, theirs = pty.openpty()
    if hasattr(termios, "tcsetwinsize"):
        termios.tcsetwinsize(theirs, (24, 100))
    with subprocess.Popen(command, stderr=theirs, env={**os.environ, "COLUMNS": "100"}) as child:
        os.close(theirs)
        output = b""
        with pytest.raises(OSError):  # when the child has closed its end
            while True:
                output += os.read(ours, 4096)
    assert child.returncode == 0
    return output.decode()


def test_a_terminal_gets_a_bar_and_a_pipe_does_not():
    assert BAR.search(on_a_terminal(sys.executable, "-c", SLOW_CALL))
    piped = subprocess.run([sys.executable, "-c", SLOW_CALL], capture_output=True, check=True)
    assert b"%|" not in piped.stderr


def test_the_bar_can_be_asked_for_or_refused(capsys, tmp_path):
    commspark.detect(planted(), progress=True)
    assert "%|" in capsys.readouterr().err
    planted().to_csv(tmp_path / "edges.csv", index=False)
    job = f"-m commspark detect {tmp_path}/edges.csv -o {tmp_path}/out.csv --no-progress"
    shown = on_a_terminal(sys.executable, *job.split())
    assert "Wrote" in shown and "%|" not in shown


@pytest.mark.slow
def test_a_notebook_gets_a_bar_and_a_summary():
    from nbclient import NotebookClient
    from nbformat.v4 import new_code_cell, new_notebook

    notebook = NotebookClient(new_notebook(cells=[new_code_cell(SLOW_CALL + "result")])).execute()
    shown = [output.get("data", {}) for output in notebook.cells[0].outputs]
    assert any("application/vnd.jupyter.widget-view+json" in data for data in shown)
    assert "<svg" in shown[-1]["text/html"]


def test_the_share_only_rises_and_ends_near_the_whole(detect, monkeypatch):
    seen = []

    class Watched(progress.Position):
        def __setattr__(self, name, value):
            super().__setattr__(name, value)
            seen.append((self.done, self.doing))

    monkeypatch.setattr(progress, "Position", Watched)
    detect(planted())
    shares = [share for share, _ in seen]
    assert shares == pytest.approx(sorted(shares)) and 0.9 < shares[-1] <= 1
    assert len(set(shares)) > 8 and len({doing for _, doing in seen}) > 2


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [8, 0.05, 0.15, 0.25, 0.35, 0.5, 0.7, 1, 2])
def test_ctrl_c_cancels_spark_s_jobs_and_cleans_up(spark, tmp_path, seconds):
    """The interrupt may come while the job sets itself up, plans a query or runs it."""
    tracker = spark.sparkContext.statusTracker()
    endless = spark.range(0, 10**13, 1, 1).where("xxhash64(id) = 1").selectExpr("id src", "id dst")
    # Replace pyspark's own handler, as a notebook does.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(seconds, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            commspark.detect(endless, scratch_dir=tmp_path)
    finally:
        signal.signal(signal.SIGINT, before)
    time.sleep(3)
    assert not tracker.getActiveJobsIds() and not list(tmp_path.iterdir())
