"""Agreement between the learners of all ranks, through torch.distributed."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import torch
import torch.distributed as dist
from torch.nn.parallel import DistributedDataParallel

from toric_dist.pipeline.addresses import interface_towards
from toric_dist.pipeline.rendezvous import PATIENCE, losing_ranks, open_store
from toric_dist.pipeline.world import World
from toric_dist.training.learner import Learner


def network_defaults(world: World, *, visible_gpus: int) -> dict[str, str]:
    """Environment variables that the user's own override."""
    defaults: dict[str, str] = {}
    if world.one_node and sys.platform == "linux":
        defaults |= {"GLOO_SOCKET_IFNAME": "lo", "NCCL_SOCKET_IFNAME": "lo"}
    elif interface := interface_towards(world.peer):
        defaults["GLOO_SOCKET_IFNAME"] = interface
    if 0 < visible_gpus < world.ranks_on_node:  # as under --gpus-per-task: NCCL cannot map a GPU that is hidden
        defaults |= {"NCCL_P2P_DISABLE": "1", "NCCL_SHM_DISABLE": "1"}
    return defaults


@contextmanager
def joined(world: World, learner: Learner) -> Iterator[None]:
    """Inside the block, the learners of all ranks average their gradients."""
    if world.size == 1:
        yield
        return
    device = learner.network.device
    on_gpu = device.type == "cuda"
    for name, value in network_defaults(world, visible_gpus=torch.cuda.device_count() if on_gpu else 0).items():
        os.environ.setdefault(name, value)
    if on_gpu:
        torch.cuda.set_device(device)
    with losing_ranks():
        backend = "cpu:gloo,cuda:nccl" if on_gpu else "gloo"
        store = open_store(world, serve=False)
        dist.init_process_group(backend, store=store, rank=world.rank, world_size=world.size, timeout=PATIENCE)
        learner.module = DistributedDataParallel(learner.network, device_ids=[device] if on_gpu else None)
        # The group is left to end with the process. Once destroyed, it would be freed by the model's destructor,
        # which holds the GIL while it waits for a gloo thread that needs it.
        yield


def largest(*values: float) -> list[float]:
    """Each value's maximum over the joined learners."""
    if not dist.is_initialized():
        return list(values)
    shared = torch.tensor([*values, 0], dtype=torch.float64)
    dist.all_reduce(shared, dist.ReduceOp.MAX)
    return shared[:-1].tolist()


def barrier() -> None:
    """Wait for all joined learners. On the CPU, as `largest` is, so that no GPU spins meanwhile."""
    largest()
