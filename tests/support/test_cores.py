import os

import pytest

from zoo.support import cores

V2 = {"/proc/self/mountinfo": "42 32 0:39 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"}
V1 = {
    "/proc/self/mountinfo": "33 32 0:30 /docker/a /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu",
    "/proc/self/cgroup": "3:cpuset:/\n1:cpu,cpuacct:/docker/a/job",
    "cpu/cpu.cfs_quota_us": "-1",
    "cpu/cpu.cfs_period_us": "100000",
    "cpu/job/cpu.cfs_period_us": "50000",
}
JOB = V2 | {"/proc/self/cgroup": "0::/batch/job"}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 16),
        ({"cpu.max": "max 100000"}, 16),
        ({"cpu.max": ""}, 16),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "10000 100000"}, 1),
        ({"cpu.max": "6400000 100000"}, 16),
        (JOB | {"batch/job/cpu.max": "200000 100000"}, 2),
        (JOB | {"batch/job/cpu.max": "800000 100000", "batch/cpu.max": "400000 100000"}, 4),
        (JOB | {"batch/other/cpu.max": "200000 100000"}, 16),
        (V1, 16),
        (V1 | {"cpu/cpu.cfs_quota_us": "200000"}, 2),
        (V1 | {"cpu/job/cpu.cfs_quota_us": "200000"}, 4),
    ],
)
def test_a_cpu_quota_limits_the_cores(files, expected, tmp_path, monkeypatch):
    for name, text in files.items():
        path = tmp_path / (name[1:] if name.startswith("/") else f"sys/fs/cgroup/{name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
    monkeypatch.setattr(cores, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert cores.available_cores() == expected
