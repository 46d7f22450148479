"""Lets a job resume after its driver died.

The pipeline is deterministic, so its n-th stored table is always the same one. Each is noted in
``step-n.json`` once it is whole. A second job with the same identity takes the folder over, and
runs the same pipeline, skipping every step that is noted. ``job.json`` holds the job's identity,
and is rewritten while it lives, so that no one takes over from a job that is still running.
"""

from __future__ import annotations

import base64
import itertools
import json
import logging
import re
import threading
import time
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from commspark.spark.runtime.scratch_dir import Footprint, ScratchDir
from commspark.spark.runtime.store import FOLDER_PREFIX

FORMAT_VERSION = 5
_OLD_FORMATS = (1, 2, 3, 4)  # their steps are not today's, so their work is redone

_PULSE_SECONDS = 2
_SILENCE_SECONDS = 10
_FOLDER = re.compile(FOLDER_PREFIX + "[0-9a-f]{32}")

log = logging.getLogger("commspark")


class Note(NamedTuple):
    """What is kept of a finished step, beside its table."""

    footprint: Footprint
    reports: dict[int, bytes]


class Identity(Protocol):
    """The hashes by which a job knows its own checkpoints. Each may cost a query."""

    def current(self) -> str: ...

    def former(self) -> list[str]:
        """List those that the job could have had in the older formats."""


class Checkpoint:
    def __init__(self, scratch: ScratchDir, folders: list[str], identity: Identity) -> None:
        """``folders`` has the job's own. Those that it takes over are added, to go with it."""
        self._scratch, self._folders, self._identity = scratch, folders, identity.current()
        self._folder = self._take_over(identity) or folders[0]
        self._pulse()
        self._stopped = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()
        self._resuming = self._folder != folders[0]

    def path(self, step: int) -> str:
        return self._scratch.path(self._folder, f"step-{step}")

    def recall(self, step: int) -> Note | None:
        """What was noted of a step, if it finished."""
        noted = self._load(self._folder, f"step-{step}.json") if self._resuming else None
        if noted is not None:
            reports = {int(code): base64.b64decode(text) for code, text in noted["reports"].items()}
            return Note(noted["footprint"], reports)
        if self._resuming:
            log.info(f"resuming: {step} finished steps were skipped")
            self._resuming = False
        return None

    def note(self, step: int, note: Note) -> None:
        reports = {code: base64.b64encode(data).decode() for code, data in note.reports.items()}
        self._save(self._folder, f"step-{step}.json", {**note._asdict(), "reports": reports})

    def close(self) -> None:
        self._stopped.set()
        self._heart.join()

    def _take_over(self, identity: Identity) -> str | None:
        """The folder to resume from, if there is one."""
        scratch = self._scratch
        names = [n for n in scratch.filesystem.list(scratch.path()) if _FOLDER.fullmatch(n)]
        jobs = {name: self._load(name, "job.json") or {} for name in names}
        own = [(FORMAT_VERSION, self._identity)]
        if any(job.get("format_version") in _OLD_FORMATS for job in jobs.values()):
            own += itertools.product(_OLD_FORMATS, identity.former())
        silent = {
            name: job
            for name, job in jobs.items()
            if (job.get("format_version"), job.get("identity")) in own
        }
        for _ in range(_SILENCE_SECONDS):
            if not silent:
                return None
            time.sleep(1)
            silent = {n: job for n, job in silent.items() if self._load(n, "job.json") == job}
        for name, job in sorted(silent.items(), key=lambda item: item[1]["format_version"]):
            claim = {**job, "pulse": self._folders[0]}
            self._save(name, "job.json", claim)
            time.sleep(1)  # of two that claim it at once, the later one has it
            if self._load(name, "job.json") != claim:
                continue
            self._folders += [other for other in job["folders"] if _FOLDER.fullmatch(other)]
            if job["format_version"] == FORMAT_VERSION:
                log.info(f"resuming from {scratch.path(name)}")
                return name
            log.warning(
                f"{scratch.path(name)} is a checkpoint of this job in the older format "
                f"{job['format_version']}. Its work is done again, and it is removed afterwards."
            )
        return None

    def _beat(self) -> None:
        while not self._stopped.wait(_PULSE_SECONDS):
            with suppress(Exception):  # a missed pulse must not end the next ones
                if self._scratch.filesystem.exists(self._scratch.path(self._folder)):
                    self._pulse()

    def _pulse(self) -> None:
        job = {"format_version": FORMAT_VERSION, "identity": self._identity, "pulse": time.time()}
        self._save(self._folder, "job.json", {**job, "folders": self._folders})

    def _load(self, folder: str, name: str) -> dict[str, Any] | None:
        try:
            text = self._scratch.filesystem.read_bytes(self._scratch.path(folder, name))
            content = json.loads(text)
        except (OSError, ValueError):
            return None
        return content if isinstance(content, dict) else None

    def _save(self, folder: str, name: str, content: dict[str, Any]) -> None:
        path = self._scratch.path(folder, name)
        self._scratch.filesystem.write_bytes(path, json.dumps(content).encode())
