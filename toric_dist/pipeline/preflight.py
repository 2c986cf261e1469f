"""Refuse what this machine cannot run, before anything is written or started."""

import shutil
from collections import Counter
from pathlib import Path

from toric_dist.pipeline.links import BATCH_SLOTS, CHUNK_SLOTS
from toric_dist.pipeline.world import World
from toric_dist.replay.buffer import ReplayBuffer
from toric_dist.support.errors import InputError
from toric_dist.support.resources import usable_memory
from toric_dist.training.devices import pick_device
from toric_dist.training.messages import batch_layout, bytes_of, chunk_layout
from toric_dist.training.network import count_weights
from toric_dist.training.settings import RunSettings
from toric_dist.training.task import Task

SHARED_MEMORY = Path("/dev/shm")
_PROCESS_BYTES = 250e6  # torch and numba, loaded
_REPLAY_COPIES = 3  # a checkpoint makes two


def require_room(settings: RunSettings, task: Task, world: World) -> None:
    if settings.serial and world.size > 1:
        raise InputError(f"serial is one process, but the launcher started {world.size} ranks")
    on_cpu = pick_device(settings.device, world.local_rank).type == "cpu"
    weights = 4 * count_weights(task.new_network)
    batches = BATCH_SLOTS * bytes_of(batch_layout(task.examples, settings.batch_size))
    chunks = CHUNK_SLOTS * settings.actors * bytes_of(chunk_layout(task.record, settings.chunk_size))
    needs = {
        "replay_size": _REPLAY_COPIES * settings.replay_size * ReplayBuffer.bytes_per_record(task.record),
        "batch_size": batches,
        "width": weights * (12 + 2 * settings.actors),
        "actors": _PROCESS_BYTES * (1 if settings.serial else 3 + settings.actors),
    }
    _require_memory(Counter(needs) + Counter(task.working_memory(on_cpu=on_cpu)), world)
    if not settings.serial:
        _require_shared_memory(batches + chunks + 4 * weights + (1 << 20))


def _require_memory(needs: Counter[str], world: World) -> None:
    memory = usable_memory() / world.ranks_on_node
    if needs.total() > memory:
        raise InputError(
            f"these settings need about {needs.total() / 1e9:,.1f} GB of memory, and each rank may use "
            f"{memory / 1e9:,.1f} GB; lower {max(needs, key=needs.__getitem__)}"
        )


def _require_shared_memory(needed: int) -> None:
    if SHARED_MEMORY.is_dir() and needed > (free := shutil.disk_usage(SHARED_MEMORY).free):
        raise InputError(
            f"the processes need {needed / 1e6:,.1f} MB of shared memory, and {SHARED_MEMORY} has {free / 1e6:,.1f} MB "
            "free; enlarge it (docker run --shm-size), or use --serial"
        )
