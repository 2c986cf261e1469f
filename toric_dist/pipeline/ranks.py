"""Agreement between ranks, through torch.distributed. A lone rank opens no socket."""

import json
import os
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import torch
import torch.distributed as dist
from torch.nn.parallel import DistributedDataParallel

from toric_dist.pipeline.world import World
from toric_dist.support.errors import InputError, ToricDistError, describe
from toric_dist.training.learner import Learner

PATIENCE = timedelta(minutes=5)


def _store(world: World, *, serve: bool) -> dist.Store:
    listener = None
    if serve:  # left to itself, the store would listen on every interface even for one node
        listener = socket.create_server((world.host if world.one_node else "", world.port)).detach()
    store = dist.TCPStore(world.host, world.port, is_master=serve, timeout=PATIENCE, master_listen_fd=listener)
    return dist.PrefixStore(f"toric-dist/{os.environ.get('TORCHELASTIC_RESTART_COUNT', 0)}", store)


@contextmanager
def _losing_ranks() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # gloo reports a closed connection as a plain RuntimeError
        if isinstance(error, dist.DistError) or "gloo" in str(error).lower():
            raise ToricDistError(f"lost contact with another rank: {str(error).splitlines()[0]}") from None
        raise


class Rendezvous:
    """The supervisors of all ranks, before any child starts."""

    def __init__(self, world: World) -> None:
        self._world = world
        serves = world.leads and os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True"
        with _losing_ranks():
            self._store = _store(world, serve=serves) if world.size > 1 else None

    def together(self, step: str, work: Callable[[], Any]) -> Any:
        """Do `work` on every rank and return rank 0's result, which must suit JSON. If one rank fails, all do."""
        if not self._store:
            return work()
        try:
            mine = {"result": work()}
        except (ToricDistError, OSError) as error:
            mine = {"error": describe(error), "refused": isinstance(error, InputError)}
        ranks = range(self._world.size)
        with _losing_ranks():
            self._store.set(f"{step}/{self._world.rank}", json.dumps(mine))
            replies = [json.loads(self._store.get(f"{step}/{rank}")) for rank in ranks]
            self._store.set(f"{step}/read/{self._world.rank}", "")
            if self._world.leads:  # the store goes when this rank does
                self._store.wait([f"{step}/read/{rank}" for rank in ranks])
        for rank, reply in enumerate(replies):
            if "error" in reply:
                raise (InputError if reply["refused"] else ToricDistError)(f"rank {rank}: {reply['error']}")
        return replies[0]["result"]


@contextmanager
def joined(world: World, learner: Learner) -> Iterator[None]:
    """Inside the block, the learners of all ranks average their gradients."""
    if world.size == 1:
        yield
        return
    if world.one_node and sys.platform == "linux":
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
    device = learner.network.device
    on_gpu = device.type == "cuda"
    if on_gpu:
        torch.cuda.set_device(device)
    with _losing_ranks():
        backend = "cpu:gloo,cuda:nccl" if on_gpu else "gloo"
        store = _store(world, serve=False)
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
