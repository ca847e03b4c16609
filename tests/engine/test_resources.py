"""Limits of control groups, on mock files, and of ``ulimit``."""

import os
import sys
from types import SimpleNamespace

import psutil
import pytest

import corrmodels as cm
from corrmodels.engine import resources
from corrmodels.engine.execution import thread_count

GB = 10**9
V2 = "0::/desk/job", "/ {top} rw - cgroup2 cgroup2 rw"
V1 = (
    "5:memory:/desk/job\n4:cpu,cpuacct:/desk/job\n3:cpuset:/",
    "/ {top}/memory rw shared:9 - cgroup cgroup rw,memory\n/ {top}/cpu rw - cgroup cgroup rw,cpu,cpuacct",
)
V1_CONTAINER = V1[0], V1[1].replace("/ {top}", "/desk/job {top}")
V1_LIMITS = {
    "memory/{at}memory.limit_in_bytes": 4 * GB,
    "memory/{at}memory.usage_in_bytes": 2 * GB,
    "memory/{at}memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
    "cpu/{at}cpu.cfs_quota_us": 250_000,
    "cpu/{at}cpu.cfs_period_us": 100_000,
}
V2_LIMITS = {
    "{at}memory.max": 4 * GB,
    "{at}memory.current": 2 * GB,
    "{at}memory.stat": f"anon {GB}\nactive_file {GB // 2}\ninactive_file {GB // 2}",
    "{at}cpu.max": "250000 100000",
}
UNLIMITED = {
    "desk/job/memory.max": "max",
    "desk/job/cpu.max": "max 100000",
    "memory/desk/job/memory.limit_in_bytes": 2**63 - 4096,
    "cpu/desk/job/cpu.cfs_quota_us": -1,
    "cpu/desk/job/cpu.cfs_period_us": 100_000,
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """One of 64 cores and 100 GB, with the given control groups."""
    monkeypatch.setattr(resources, "_PROC", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 * GB))

    def build(layout, files, at=""):
        mounts = "".join(f"30 20 0:26 {line}\n" for line in layout[1].format(top=tmp_path).splitlines())
        for name, text in {"cgroup": layout[0], "mountinfo": mounts, **UNLIMITED, **files}.items():
            path = tmp_path / name.format(at=at)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{text}\n")

    return build


@pytest.mark.parametrize("at", ["", "desk/", "desk/job/"])
@pytest.mark.parametrize(("layout", "limits"), [(V1, V1_LIMITS), (V2, V2_LIMITS)], ids=["v1", "v2"])
def test_a_limit_at_any_level_binds(machine, layout, limits, at):
    machine(layout, limits, at)
    assert (resources.free_bytes(), thread_count(None), thread_count(8)) == (3 * GB, 3, 8)


def test_a_container_sees_its_own_group_at_the_top(machine):
    machine(V1_CONTAINER, V1_LIMITS)
    generator = cm.PathGenerator(cm.Market.flat([1, 1], 0.2), cm.ConstantCorrelation(cm.equicorrelation(2, 0.5)))
    assert thread_count(None) == 3
    with pytest.raises(cm.CorrModelsError, match=r"5\.6 GB, and 3\.0 GB of memory is free"):
        generator.generate([1.0], 10**8, seed=1)


@pytest.mark.parametrize("layout", [V1, V2, ("", ""), ("garbage", "garbage")])
def test_without_limits_the_machine_is_free(machine, layout):
    machine(layout, {})
    assert (resources.free_bytes(), thread_count(None)) == (100 * GB, 64)


def test_affinity_binds_below_a_quota(machine, monkeypatch):
    machine(V2, V2_LIMITS)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 5})
    assert thread_count(None) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's ulimit")
@pytest.mark.parametrize(("name", "measure"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_ulimit_binds_memory_and_threads(machine, name, measure):
    import resource

    kind = getattr(resource, name)
    soft, hard = resource.getrlimit(kind)
    resource.setrlimit(kind, (getattr(psutil.Process().memory_info(), measure) + GB, hard))
    try:
        free, threads = resources.free_bytes(), thread_count(None)
    finally:
        resource.setrlimit(kind, (soft, hard))
    assert (free, threads) == (pytest.approx(GB, rel=0.05), 4)
