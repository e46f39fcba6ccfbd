"""Limits on processors and memory, read from invented trees of control groups."""

import os

import pytest

from pytrace.analysis.blockwise import memory_budget
from pytrace.numerics import machine

GB = 10**9
VERSION_2 = "30 24 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
VERSION_1 = (
    "33 25 0:29 {0} /sys/fs/cgroup/cpu,cpuacct rw shared:9 - cgroup cgroup rw,cpu,cpuacct\n"
    "34 25 0:30 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    "35 25 0:31 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
)
# Each has the process's groups, the mounts, the groups' files, and the processors and memory that they allow.
MACHINES = {
    "no groups": ("", "", {}, 64, 256 * GB),
    "docker 2": ("0::/\n", VERSION_2, {"cpu.max": "250000 100000", "memory.max": GB}, 3, GB),
    "unlimited 2": ("0::/\n", VERSION_2, {"cpu.max": "max 100000", "memory.max": "max"}, 64, 256 * GB),
    "slurm 2": (
        "0::/job 7/step/task\n",
        VERSION_2,
        {
            "job 7/memory.max": 6 * GB,
            "job 7/cpu.max": "400000 100000",
            "job 7/step/memory.high": 5 * GB,
            "job 7/step/task/memory.max": "max",
            "job 7/step/task/cpu.max": "800000 100000",
            "job 8/memory.max": GB,
        },
        4,
        5 * GB,
    ),
    "docker 1": (
        "4:cpu,cpuacct:/docker/a b\n3:memory:/docker/a b\n0::/\n",
        VERSION_1.format(r"/docker/a\040b"),
        {
            "cpu,cpuacct/cpu.cfs_quota_us": 50000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": 2 * GB,
        },
        1,
        2 * GB,
    ),
    "slurm 1": (
        "4:cpu,cpuacct:/\n3:memory:/slurm/job/step\n",
        VERSION_1.format("/"),
        {
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "memory/slurm/job/memory.limit_in_bytes": 3 * GB,
            "memory/slurm/job/step/memory.limit_in_bytes": 9223372036854771712,
        },
        64,
        3 * GB,
    ),
    "nonsense": ("0::/\n?\n", f"?\n{VERSION_2}", {"cpu.max": "1 0", "memory.max": ""}, 64, 256 * GB),
}


@pytest.fixture(autouse=True)
def _large_machine(monkeypatch, tmp_path):
    monkeypatch.setattr(machine, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: set(range(64)), raising=False)
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 256, "SC_PHYS_PAGES": GB}.get, raising=False)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)


@pytest.mark.parametrize("name", MACHINES)
def test_the_tightest_limit_above_the_process_holds(name, tmp_path):
    groups, mounts, limits, processors, memory = MACHINES[name]
    files = {f"sys/fs/cgroup/{file}": f"{limit}\n" for file, limit in limits.items()}
    for file, text in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / file).write_text(text)
    assert machine.processors() == processors
    assert machine.memory() == memory
    assert memory_budget() == min(memory / 3, 4 * GB)


@pytest.mark.parametrize(("granted", "expected"), [("6", 6), ("128", 64), ("", 64), ("0", 64), ("4(x2)", 64)])
def test_slurm_may_grant_fewer_processors(granted, expected, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", granted)
    assert machine.processors() == expected
