"""This process's place among the ranks that `srun` or `torchrun` started."""

import os
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass

from toric_dist.support.errors import InputError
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
    """Ranks that share this one's CPUs and memory. Slurm gives each task its own; torchrun does not."""

    @classmethod
    def from_environment(cls, environ: Mapping[str, str] = os.environ) -> "World":
        def count(name: str, default: int | None = None) -> int:
            return int(number(f"the environment variable {name}", environ.get(name, default), 0, 2**40, whole=True))

        if "RANK" in environ and "WORLD_SIZE" in environ:
            size = count("WORLD_SIZE")
            local = count("LOCAL_WORLD_SIZE", 1)
            if size == 1:
                return cls()
            host = environ.get("MASTER_ADDR", LOOPBACK)
            port = count("MASTER_PORT")
            return cls(count("RANK"), size, count("LOCAL_RANK", 0), local == size, host, port, local)
        # SLURM_NTASKS is also set in a batch script, where there is only one process; the step's count is not.
        if (size := count("SLURM_STEP_NUM_TASKS", 1)) == 1:
            return cls()
        one_node = count("SLURM_STEP_NUM_NODES", 1) == 1
        host = environ.get("MASTER_ADDR") or (LOOPBACK if one_node else _first_node(environ["SLURM_STEP_NODELIST"]))
        port = count("MASTER_PORT", 20_000 + (97 * count("SLURM_JOB_ID", 0) + count("SLURM_STEP_ID", 0)) % 10_000)
        return cls(count("SLURM_PROCID"), size, count("SLURM_LOCALID", 0), one_node, host, port)

    @property
    def leads(self) -> bool:
        """Rank 0 writes the model, the metrics and the progress."""
        return self.rank == 0

    @property
    def cpus(self) -> int:
        return max(1, usable_cpus() // self.neighbours)


def _first_node(nodes: str) -> str:
    try:
        return subprocess.check_output(["scontrol", "show", "hostnames", nodes], text=True, timeout=60).split()[0]
    except (OSError, subprocess.SubprocessError, IndexError) as error:
        raise InputError(f"cannot tell which node is first in {nodes} ({error}); set MASTER_ADDR") from None
