"""Limits on memory and processor time, as the kernel shows them on several kinds of machine."""

import numba
import pytest

from commspark.core import cgroups, memory
from commspark.local import threads

V2 = "30 23 0:26 {top} {root}/all\\040groups rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "33 32 0:30 {top} {root}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
    "35 32 0:32 {top} {root}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "36 32 0:33 {top} {root}/memory rw - cgroup cgroup rw,memory\n"
)
NO_LIMIT = 2**63 - 4096
# Each has its mounts, the cgroup at their top, the process's cgroups, and the cgroups' files.
MACHINES = {
    "a container, version 2": (
        V2,
        "/",
        "0::/",
        {"all groups/memory.max": 5_000_000, "all groups/cpu.max": "250000 100000"},
    ),
    "a container that is told the host's path, version 1": (
        V1,
        "/docker/abc",
        "4:memory:/docker/abc\n3:cpuset:/\n1:cpu,cpuacct:/docker/abc",
        {
            "memory/memory.limit_in_bytes": 5_000_000,
            "cpu/cpu.cfs_quota_us": 150_000,
            "cpu/cpu.cfs_period_us": 50_000,
        },
    ),
    "a slice of systemd, version 2": (
        V2,
        "/",
        "0::/night.slice/job:1.scope",
        {
            "all groups/night.slice/memory.max": 5_000_000,
            "all groups/night.slice/cpu.max": "300000 100000",
            "all groups/night.slice/job:1.scope/memory.max": "max",
            "all groups/night.slice/job:1.scope/cpu.max": "800000 100000",
            "all groups/other.slice/memory.max": 1000,
        },
    ),
    "a task of Slurm, with both versions": (
        V2 + V1,
        "/",
        "4:memory:/slurm/job/task\n1:cpu,cpuacct:/batch/job\n0::/",
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/slurm/job/memory.limit_in_bytes": 5_000_000,
            "memory/slurm/job/task/memory.limit_in_bytes": NO_LIMIT,
            "cpu/batch/cpu.cfs_quota_us": -1,
            "cpu/batch/cpu.cfs_period_us": 100_000,
            "cpu/batch/job/cpu.cfs_quota_us": 300_000,
            "cpu/batch/job/cpu.cfs_period_us": 100_000,
        },
    ),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 64)

    def make(mounts, top, own_cgroups, files):
        files = {**files, "mountinfo": mounts.format(top=top, root=tmp_path), "cgroup": own_cgroups}
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}".rstrip() + "\n")

    return make


@pytest.mark.parametrize("name", MACHINES)
def test_the_tightest_limits_above_the_process_hold(machine, name):
    machine(*MACHINES[name])
    assert (memory.usable_memory(), threads.available()) == (5_000_000, 3)


def test_a_quota_adds_no_thread(machine, monkeypatch):
    machine(V2, "/", "0::/", {"all groups/cpu.max": "800000 100000"})
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    assert threads.available() == 2


@pytest.mark.parametrize("is_linux", [True, False])
def test_without_limits_the_machine_counts(machine, is_linux):
    if is_linux:
        machine(V2, "/", "0::/", {"all groups/memory.max": "max", "all groups/cpu.max": "max 1000"})
    assert memory.usable_memory() > 100_000_000 and threads.available() == 64
