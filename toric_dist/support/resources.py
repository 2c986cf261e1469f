"""The CPUs and memory that this job may use, which on a cluster are far fewer than the machine has."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

CGROUP_ROOT = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def usable_cpus() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    if cpus := _slurm_count("SLURM_CPUS_PER_TASK"):
        limits.append(cpus)
    version_1 = zip(_cgroup_files("cpu", "cpu.cfs_quota_us"), _cgroup_files("cpu", "cpu.cfs_period_us"), strict=False)
    for quota, period in [*version_1, *(text.split() for text in _cgroup_files("", "cpu.max"))]:
        if quota.isdigit():
            limits.append(math.ceil(int(quota) / int(period)))
    return max(1, min(limits))


def usable_memory() -> int:
    """Bytes, for all of the job's tasks on this node together."""
    limits = [psutil.virtual_memory().total]
    texts = [*_cgroup_files("", "memory.max"), *_cgroup_files("memory", "memory.limit_in_bytes")]
    limits += [int(text) for text in texts if text.isdigit()]
    if megabytes := _slurm_count("SLURM_MEM_PER_NODE") or _slurm_count("SLURM_MEM_PER_CPU") * _job_cpus_on_node():
        limits.append(megabytes << 20)
    return min(limits)


def _job_cpus_on_node() -> int:
    """In a step, SLURM_CPUS_ON_NODE is the step's share of them, which is what its memory follows."""
    return _slurm_count("SLURM_CPUS_ON_NODE") or usable_cpus() * max(1, _slurm_count("SLURM_NTASKS_PER_NODE"))


def _slurm_count(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdigit() else 0


def _cgroup_files(controller: str, name: str) -> Iterator[str]:
    """The file `name` of our cgroup and of each ancestor, since any of them may set the limit."""
    for line in OWN_CGROUPS.read_text().splitlines() if OWN_CGROUPS.exists() else ():
        _, controllers, group = line.split(":", 2)
        if controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                try:
                    yield (CGROUP_ROOT / controller / folder / name).read_text().strip()
                except OSError:
                    continue
