"""The processors and memory that this process may use, which in a container or a cluster's job is not all there are.

Linux limits them by control groups, in two versions. A group is a folder, and the limits of every folder above it
hold too. See Documentation/admin-guide/cgroup-v2.rst in the kernel's source.
"""

import math
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

ROOT = Path("/")
_VERSION_2 = ""
"""In place of a controller's name: version 2 has one hierarchy for all of them."""


def _text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""


def _own_groups(root: Path) -> dict[str, PurePosixPath]:
    """By controller, from lines such as "4:cpu,cpuacct:/slurm/job_7"."""
    lines = re.findall(r"^\d+:([^:\n]*):(.*)$", _text(root / "proc/self/cgroup"), re.MULTILINE)
    return {name: PurePosixPath(group) for names, group in lines for name in names.split(",")}


def _path(field: str) -> PurePosixPath:
    """The table of mounts writes a space as an octal escape."""
    return PurePosixPath(re.sub(r"\\([0-7]{3})", lambda found: chr(int(found[1], 8)), field))


def _folders(root: Path, controller: str) -> Iterator[Path]:
    """Of this process's group and of those above it, as far as they can be seen."""
    groups = _own_groups(root)
    table = _text(root / "proc/self/mountinfo")
    mounts = re.findall(r"^\S+ \S+ \S+ (\S+) /(\S*) .* - (cgroup2?) \S* (\S+)$", table, re.MULTILINE)
    for top, mount_point, kind, options in mounts:
        name = _VERSION_2 if kind == "cgroup2" else controller
        if name not in groups or (kind == "cgroup" and controller not in options.split(",")):
            continue
        # A container has only its own part of the hierarchy mounted.
        is_below = groups[name].is_relative_to(_path(top)) and ".." not in groups[name].parts
        below = groups[name].relative_to(_path(top)) if is_below else PurePosixPath()
        for group in (below, *below.parents):
            yield root / _path(mount_point) / group


def _limit(text: str) -> float:
    """No limit is written as "max" or -1."""
    digits = text.strip()
    return float(digits) if digits.isdecimal() and float(digits) > 0 else math.inf


@cache
def _group_processors(root: Path) -> float:
    """A group may run for a quota of microseconds in each period."""
    shares = []
    for folder in _folders(root, "cpu"):
        quota, _, period = _text(folder / "cpu.max").partition(" ")
        quota = quota or _text(folder / "cpu.cfs_quota_us")
        period = period or _text(folder / "cpu.cfs_period_us")
        if math.isfinite(_limit(period)):
            shares.append(_limit(quota) / _limit(period))
    return min(shares, default=math.inf)


@cache
def _group_memory(root: Path) -> float:
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    limits = (_limit(_text(folder / name)) for folder in _folders(root, "memory") for name in names)
    return min(limits, default=math.inf)


def processors() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # SLURM can grant processors without enforcing the number.
    granted = _limit(os.environ.get("SLURM_CPUS_PER_TASK", ""))
    return math.ceil(min(allowed, granted, _group_processors(ROOT)))


def memory() -> float | None:
    """In bytes. None where the system does not tell, as on Windows."""
    try:
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return None
    return min(installed, _group_memory(ROOT)) if installed > 0 else None
