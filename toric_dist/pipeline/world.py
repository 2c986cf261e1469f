"""This process's place among the ranks that `srun` or `torchrun` started."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import psutil

from toric_dist.pipeline.addresses import first_nodes
from toric_dist.support.resources import usable_cpus
from toric_dist.support.schema import number

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class World:
    rank: int = 0
    size: int = 1
    local_rank: int = 0
    one_node: bool = True
    host: str = LOOPBACK
    port: int = 0
    neighbours: int = 1
    """Ranks that share this one's CPUs. Slurm gives each task its own; torchrun does not."""
    ranks_on_node: int = 1
    """They share its memory."""
    job: str = ""
    """Tells these ranks from others that were given the same port."""
    peer: str = ""
    """Another of the job's nodes, if one is known."""

    @classmethod
    def from_environment(cls, environ: Mapping[str, str] = os.environ) -> "World":
        def count(name: str, default: int | None = None) -> int:
            return int(number(f"the environment variable {name}", environ.get(name, default), 0, 2**40, whole=True))

        if "RANK" in environ and "WORLD_SIZE" in environ:
            size = count("WORLD_SIZE")
            local = count("LOCAL_WORLD_SIZE", 1)
            if size == 1:
                return cls()
            host = environ.get("MASTER_ADDR", LOOPBACK).strip("[]")
            port = count("MASTER_PORT")
            rank = count("RANK")
            job = environ.get("TORCHELASTIC_RUN_ID", "")
            peer = host if rank >= local else ""
            return cls(rank, size, count("LOCAL_RANK", 0), local == size, host, port, local, local, job, peer)
        # SLURM_NTASKS is also set in a batch script, where there is only one process; the step's count is not.
        if (size := count("SLURM_STEP_NUM_TASKS", 1)) == 1 or _in_a_terminal_task(environ):
            return cls()
        one_node = count("SLURM_STEP_NUM_NODES", 1) == 1
        nodes = [LOOPBACK] if one_node else [environ.get("MASTER_ADDR", "")]
        nodes = nodes if nodes[0] else first_nodes(environ["SLURM_STEP_NODELIST"])
        host = (environ.get("MASTER_ADDR") or nodes[0]).strip("[]")
        peer = host if count("SLURM_NODEID", 0) else "".join(nodes[1:])
        job_id = count("SLURM_JOB_ID", 0)
        step = count("SLURM_STEP_ID", 0)
        port = count("MASTER_PORT", 20_000 + (97 * job_id + step) % 10_000)
        on_node = (
            size if one_node else _tasks_on_node(environ.get("SLURM_STEP_TASKS_PER_NODE", ""), count("SLURM_NODEID", 0))
        )
        rank = count("SLURM_PROCID")
        local_rank = count("SLURM_LOCALID", 0)
        return cls(
            rank, size, local_rank, one_node, host, port, ranks_on_node=on_node, job=f"{job_id}.{step}", peer=peer
        )

    def running(self, signature: str) -> "World":
        """A launcher may give a job no name. What its ranks run then tells it from others."""
        return replace(self, job=f"{self.job}/{signature}")

    @property
    def leads(self) -> bool:
        """Rank 0 writes the model, the metrics and the progress."""
        return self.rank == 0

    @property
    def cpus(self) -> int:
        return max(1, usable_cpus() // self.neighbours)


def _in_a_terminal_task(environ: Mapping[str, str]) -> bool:
    """Under `srun --pty`, what is typed runs in task 0 alone.

    An `srun` typed there passes SLURM_PTY_PORT on to real ranks, but their tasks have no terminal.
    """
    if "SLURM_PTY_PORT" not in environ:
        return False
    try:
        return psutil.Process(int(environ["SLURM_TASK_PID"])).terminal() is not None
    except (KeyError, ValueError, psutil.Error):
        return True


def _tasks_on_node(counts: str, node: int) -> int:
    """From Slurm's list, in which `2(x3),1` is three nodes of two tasks and then one of one.

    >>> [_tasks_on_node("2(x3),1", node) for node in range(4)]
    [2, 2, 2, 1]
    """
    for tasks, repeats in re.findall(r"(\d+)(?:\(x(\d+)\))?", counts):
        node -= int(repeats or 1)
        if node < 0:
            return int(tasks)
    return 1
