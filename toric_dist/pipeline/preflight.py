"""Refuse what this machine cannot run, before anything is written or started."""

import shutil
from pathlib import Path

from toric_dist.errors import InputError
from toric_dist.networks.build import count_weights, pick_device
from toric_dist.pipeline.links import BATCH_SLOTS, CHUNK_SLOTS
from toric_dist.pipeline.world import World
from toric_dist.replay.buffer import ReplayBuffer
from toric_dist.resources import usable_memory
from toric_dist.training.messages import record_dtype
from toric_dist.training.settings import Settings

SHARED_MEMORY = Path("/dev/shm")
_PROCESS_BYTES = 250e6  # torch and numba, loaded


def require_room(settings: Settings, world: World) -> None:
    if settings.serial and world.size > 1:
        raise InputError(f"serial is one process, but the launcher started {world.size} ranks")
    on_cpu = pick_device(settings.device, world.local_rank).type == "cpu"
    sites, record, weights = settings.d**2, record_dtype(settings), 4 * count_weights(settings)
    batch = settings.batch_rows * sites * 4 * (settings.channels + 8)
    layers = 2 * settings.depth * settings.width if settings.network == "residual" else 1000
    needs = {
        "replay_size": 3 * settings.replay_size * ReplayBuffer.bytes_per_record(record),  # a checkpoint makes copies
        "envs": settings.actors * settings.envs * sites * 150,
        "batch_size": BATCH_SLOTS * batch + on_cpu * settings.batch_rows * sites * layers * 8,
        "width": weights * (12 + 2 * settings.actors),
        "actors": _PROCESS_BYTES * (1 if settings.serial else 3 + settings.actors),
    }
    if sum(needs.values()) > (memory := usable_memory() / world.neighbours):
        raise InputError(
            f"these settings need about {sum(needs.values()) / 1e9:,.1f} GB of memory, and this job may use "
            f"{memory / 1e9:,.1f} GB; lower {max(needs, key=needs.__getitem__)}"
        )
    chunks = CHUNK_SLOTS * settings.actors * settings.chunk_size * (record.itemsize + 4)
    shared = BATCH_SLOTS * batch + chunks + 4 * weights + (1 << 20)
    if not settings.serial and SHARED_MEMORY.is_dir() and shared > (free := shutil.disk_usage(SHARED_MEMORY).free):
        raise InputError(
            f"the processes need {shared / 1e6:,.1f} MB of shared memory, and {SHARED_MEMORY} has {free / 1e6:,.1f} MB "
            "free; enlarge it (docker run --shm-size), or use --serial"
        )
