from pathlib import Path

import pytest

from toric_dist.support import resources


@pytest.fixture
def cgroup(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(64))
    monkeypatch.setattr(resources, "CGROUP_ROOT", Path("cgroup"))
    monkeypatch.setattr(resources, "OWN_CGROUPS", Path("own"))
    Path("own").write_text("0::/job/step\n")
    Path("cgroup/job/step").mkdir(parents=True)
    Path("cgroup/job/step/cpu.max").write_text("max 100000\n")
    return Path("cgroup/job")


def test_the_tightest_of_affinity_cgroup_and_slurm_sets_the_cpus(cgroup, monkeypatch):
    assert resources.usable_cpus() == 64
    (cgroup / "cpu.max").write_text("550000 100000\n")
    assert resources.usable_cpus() == 6
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    assert resources.usable_cpus() == 4


def test_a_cgroup_limits_the_memory(cgroup):
    (cgroup / "memory.max").write_text("123456789\n")
    assert resources.usable_memory() == 123456789


def test_slurm_may_give_memory_by_the_cpu(cgroup, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    assert resources.usable_memory() == 200 << 20
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "6")
    assert resources.usable_memory() == 600 << 20
