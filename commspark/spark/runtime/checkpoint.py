"""Lets a job resume after its driver died.

The pipeline is deterministic, so its n-th stored table is always the same one: *stored step* n.
Once the table is complete, that is noted in ``step-n.json``. A second job with the same identity
takes the folder over and runs the same pipeline, skipping every stored step that is noted.
``job.json`` holds the job's identity, and a *pulse*: a time that is rewritten while the job lives,
so that no one takes over from a job that is still running.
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
_OLD_FORMATS = (1, 2, 3, 4)  # they store other steps, so their work is redone

_PULSE_SECONDS = 2
_SILENCE_SECONDS = 10  # a job with no pulse for this long is taken to be dead
_FOLDER = re.compile(FOLDER_PREFIX + "[0-9a-f]{32}")

log = logging.getLogger("commspark")


class Note(NamedTuple):
    """The contents of ``step-n.json``: the size of a stored step's table, and its reports."""

    footprint: Footprint
    reports: dict[int, bytes]


class Identity(Protocol):
    """The hashes by which a job knows its own checkpoints. Each may cost a query."""

    def current(self) -> str: ...

    def former(self) -> list[str]:
        """Return the hashes that the job could have had in the older formats."""


class Checkpoint:
    """The record of one job's stored steps. A thread writes its pulse until it is closed."""

    def __init__(self, scratch: ScratchDir, folders: list[str], identity: Identity) -> None:
        """Take over the folder of a dead job with this identity, or else use ``folders[0]``.

        Folders that are taken over are appended to ``folders``, to be deleted with the job's own.
        """
        self._scratch, self._folders, self._identity = scratch, folders, identity.current()
        self._folder = self._take_over(identity) or folders[0]
        self._pulse()
        self._stopped = threading.Event()
        self._pulse_thread = threading.Thread(target=self._pulse_until_closed, daemon=True)
        self._pulse_thread.start()
        self._resuming = self._folder != folders[0]

    def path(self, step: int) -> str:
        return self._scratch.path(self._folder, f"step-{step}")

    def recall(self, step: int) -> Note | None:
        """Return the note of a stored step that the dead job finished, or else None."""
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
        self._pulse_thread.join()

    def _take_over(self, identity: Identity) -> str | None:
        """Claim the folder of a dead job with this identity. Return it if it can be resumed."""
        scratch = self._scratch
        names = [n for n in scratch.filesystem.list(scratch.path()) if _FOLDER.fullmatch(n)]
        jobs = {name: self._load(name, "job.json") or {} for name in names}
        own_identities = [(FORMAT_VERSION, self._identity)]
        if any(job.get("format_version") in _OLD_FORMATS for job in jobs.values()):
            own_identities += itertools.product(_OLD_FORMATS, identity.former())
        silent = {
            name: job
            for name, job in jobs.items()
            if (job.get("format_version"), job.get("identity")) in own_identities
        }
        for _ in range(_SILENCE_SECONDS):
            if not silent:
                return None
            time.sleep(1)
            silent = {n: job for n, job in silent.items() if self._load(n, "job.json") == job}
        for name, job in sorted(silent.items(), key=lambda item: item[1]["format_version"]):
            claim = {**job, "pulse": self._folders[0]}
            self._save(name, "job.json", claim)
            time.sleep(1)  # if two jobs claim the folder at once, the later claim wins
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

    def _pulse_until_closed(self) -> None:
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
