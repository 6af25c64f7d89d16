"""How many cores this process may keep busy, and how much memory it may fill."""

import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

ROOT = Path("/")


def available_cores() -> int:
    """The cores that it may run on, or fewer under a container's or a job's CPU quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min([cores, *filter(None, map(_quota, _groups("cpu")))])


def most_memory() -> int:
    """In bytes: the machine's with its swap space, or less under a container's or a job's limit."""
    limits = [psutil.virtual_memory().total + psutil.swap_memory().total]
    for group in _groups("memory"):
        words = _words(group / "memory.max") + _words(group / "memory.limit_in_bytes")
        limits += [int(word) for word in words if word.isdigit()]
    if hasattr(psutil, "RLIMIT_AS"):
        limits += [psutil.Process().rlimit(k)[0] for k in (psutil.RLIMIT_AS, psutil.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def _words(path: Path) -> list[str]:
    return [word for line in _lines(path) for word in line.split()]


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text("utf-8", "replace").splitlines()
    except OSError:
        return []


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups and of their parents, whose quotas bind too.

    joblib reads only the top folder, and so misses the quota of a service or a batch job.
    """
    own = {}
    for line in _lines(ROOT / "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _lines(ROOT / "proc/self/mountinfo"):
        mount, _, system = (part.split() for part in line.partition(" - "))
        if system and (path := own.get(system[0])):
            top, inside = ROOT / mount[4].lstrip("/"), mount[3]
            if path.is_relative_to(inside):
                relative = path.relative_to(inside)
                yield from (top / folder for folder in (relative, *relative.parents))
    # A container's own group is at the top, whatever its name outside.
    yield from (ROOT / "sys/fs/cgroup" / name for name in ("", controller, "cpu,cpuacct"))


def _quota(group: Path) -> int | None:
    """In cores, rounded up. Version 2 writes no limit as `max`, and version 1 as -1."""
    words = _words(group / "cpu.max") or [
        word for name in ("quota", "period") for word in _words(group / f"cpu.cfs_{name}_us")
    ]
    try:
        quota, period = map(int, words)
    except ValueError:
        return None
    return math.ceil(quota / period) if quota > 0 and period > 0 else None
