"""The limits that Linux's control groups (cgroups) put on this process.

Containers, Slurm and systemd set them. The cgroups form a tree, and a limit holds for all below it,
so the tightest one between the process's own cgroup and the root counts. Version 1 has a tree for
each resource, version 2 has one for all, and a machine may have both.
"""

from __future__ import annotations

import functools
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def memory_limits() -> list[int]:
    """Return every limit on the memory of this process, in bytes."""
    names = "memory.max", "memory.limit_in_bytes"
    folders = _folders("memory", _PROCESS)
    return [limit for folder in folders for name in names for limit in _numbers(folder / name)]


def within_cpu_quota(cores: int) -> int:
    """Return ``cores``, or fewer if the quota of processor time keeps only so many busy."""
    return min([cores, *_cpu_quotas(_PROCESS)])


@functools.cache
def _cpu_quotas(process: Path) -> list[int]:
    """Return each quota in cores: the time allowed in a period, over the period's length."""
    quotas = []
    for folder in _folders("cpu", process):
        names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
        found = [number for name in names for number in _numbers(folder / name)]
        if len(found) == 2:  # with no quota, only the period is a positive number
            quotas.append(math.ceil(found[0] / found[1]))
    return quotas


def _numbers(path: Path) -> list[int]:
    """Return the positive numbers in a file. No limit is written as ``max`` or as -1."""
    try:
        return [int(word) for word in path.read_text().split() if word.isdigit() and int(word)]
    except OSError:
        return []


@functools.cache
def _folders(resource: str, process: Path) -> list[Path]:
    """Return the folders of the process's cgroups for a resource, and of those above them."""
    with suppress(OSError, ValueError):  # this is not Linux
        lines = os.fsdecode((process / "cgroup").read_bytes()).splitlines()
        fields = (line.split(":", 2) for line in lines)
        cgroups = {
            name: PurePosixPath(path) for _, names, path in fields for name in names.split(",")
        }
        folders = []
        for tree, top, mount in _mounts(resource, process):
            cgroup = cgroups.get(tree, top)
            # A container may see only its own part of the tree, under a path of the host's.
            steps = cgroup.relative_to(top).parts if cgroup.is_relative_to(top) else ()
            folders += [mount.joinpath(*steps[:depth]) for depth in range(len(steps) + 1)]
        return folders
    return []


def _mounts(resource: str, process: Path) -> Iterator[tuple[str, PurePosixPath, Path]]:
    """Yield each tree's name ('' in version 2), its topmost mounted cgroup and its mount point."""
    for line in os.fsdecode((process / "mountinfo").read_bytes()).splitlines():
        location, _, filesystem = line.partition(" - ")
        kind, *_, options = filesystem.split(" ")
        if kind == "cgroup2" or (kind == "cgroup" and resource in options.split(",")):
            top, mount = map(_unescaped, location.split(" ")[3:5])
            yield "" if kind == "cgroup2" else resource, PurePosixPath(top), Path(mount)


def _unescaped(path: str) -> str:
    """Undo the octal escapes in which the kernel lists a path's spaces and backslashes."""
    return re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), path)
