"""Processes that tests start: servers on 127.0.0.1, and commands that must succeed."""

import contextlib
import os
import random
import socket
import subprocess
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[1]
PATIENCE = 1800  # seconds; only a hang should reach it, however busy the machine is


def environment(**changes):
    """This process's environment, with changes. ``None`` removes a variable."""
    merged = {**os.environ, "SPARK_LOCAL_IP": "127.0.0.1", **changes}
    return {name: str(value) for name, value in merged.items() if value is not None}


def run(*command, cwd=None, status=0, **variables):
    done = subprocess.run(
        [str(word) for word in command],
        cwd=cwd,
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == status, f"{done.stdout[-20_000:]}\n{done.stderr[-8000:]}"
    return done


def script(name, *arguments, **variables):
    """What one of the project's scripts prints."""
    return run(ROOT / "scripts" / name, *arguments, **variables).stdout.strip()


def wait_until(condition, process, log):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        alive = process.poll() is None and time.monotonic() < deadline
        assert alive or condition(), f"gave up waiting:\n{log.read_text()[-8000:]}"
        time.sleep(0.1)


def kill_tree(pid):
    """End a process and its descendants as a power cut would, with no chance to clean up."""
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        parent.suspend()  # so that it starts no more of them
        for process in [*parent.children(recursive=True), parent]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()


def executors_of(cluster):
    """The processes of Spark's executors under the process with this id."""
    found = []
    for process in psutil.Process(cluster).children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            if any(word.endswith("ExecutorBackend") for word in process.cmdline()):
                found.append(process)
    return found


@contextlib.contextmanager
def started(*command, log, **variables):
    """A process that runs in the folder of its log, and does not outlive the block."""
    with log.open("w") as output:
        process = subprocess.Popen(
            [str(word) for word in command],
            cwd=log.parent,
            env=environment(**variables),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            kill_tree(process.pid)
        process.wait()


def _listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def free_port(count=1):
    """The first of so many in a row, below the range that the system hands out, so that they stay
    free for a server."""
    while True:
        port = random.SystemRandom().randrange(20_000, 30_000)
        with contextlib.suppress(OSError):
            for each in range(port, port + count):
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", each))
            return port


@contextlib.contextmanager
def serving(*command, port, log, **variables):
    with started(*command, log=log, **variables) as process:
        wait_until(lambda: _listening(port), process, log)
        yield process
