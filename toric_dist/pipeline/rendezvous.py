"""Agreement between the supervisors of all ranks, before any child starts. A lone rank opens no socket."""

import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

import torch.distributed as dist

from toric_dist.pipeline.world import World
from toric_dist.support.errors import InputError, ToricDistError, describe
from toric_dist.support.progress import say
from toric_dist.support.signals import StopRequest, exit_code

PATIENCE = timedelta(minutes=5)
_QUIET_SECONDS = 5.0  # ranks that are merely a little late go unremarked, and a stop waits for them
_POLL_SECONDS = 0.05
_GREETING_SECONDS = 15.0
_OWNER = "toric-dist/owner"


class StoppedWaitingError(ToricDistError):
    """Its `exit_code` is that of the signal."""


def open_store(world: World, *, serve: bool) -> dist.Store:
    return _of_job(_connect(world, serve=serve), world)


def _connect(world: World, *, serve: bool) -> dist.Store:
    listener = _listen(world) if serve else None
    # In torch 2.6, the store that is built on libuv takes no socket of ours.
    return dist.TCPStore(
        world.host, world.port, is_master=serve, timeout=PATIENCE, master_listen_fd=listener, use_libuv=False
    )


def _of_job(store: dist.Store, world: World) -> dist.Store:
    return dist.PrefixStore(f"toric-dist/{world.job}", store)


def _listen(world: World) -> int:
    """The store's socket. Left to itself, it would listen on every interface even for one node."""
    try:
        if world.one_node:
            family, *_, address = socket.getaddrinfo(world.host, world.port, type=socket.SOCK_STREAM)[0]
            return socket.create_server(address, family=family).detach()
        has_both = socket.has_dualstack_ipv6()
        family = socket.AF_INET6 if has_both else socket.AF_INET
        return socket.create_server(("", world.port), family=family, dualstack_ipv6=has_both).detach()
    except OSError as error:
        raise ToricDistError(
            f"rank 0 cannot listen on port {world.port}: {describe(error)}; name a free one in MASTER_PORT"
        ) from None


def _taken(world: World, holder: str) -> ToricDistError:
    return ToricDistError(
        f"rank {world.rank}: port {world.port} of {world.host} is held by {holder}; name a free one in MASTER_PORT"
    )


@contextmanager
def losing_ranks() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # gloo reports a closed connection as a plain RuntimeError
        text = str(error).partition("\nException raised from")[0]
        if "nccl" in text.lower():  # its cause is on the last lines
            raise ToricDistError(f"NCCL failed: {' '.join(text.split())}") from None
        if isinstance(error, dist.DistError) or "gloo" in text.lower():
            raise ToricDistError(f"lost contact with another rank: {' '.join(text.split())}") from None
        raise


class Rendezvous:
    """torch's own waits cannot be interrupted, so these poll.

    Attributes:
        world: with a `job` that tells this start of the ranks from any earlier one.
    """

    def __init__(self, world: World, stop: StopRequest) -> None:
        self.world = world
        self._stop = stop
        self._store = None
        if world.size > 1:
            with losing_ranks():
                self._store = self._join()

    def _join(self) -> dist.Store:
        world = self.world
        has_agent = os.environ.get("TORCHELASTIC_USE_AGENT_STORE") == "True"  # then torchrun holds the port
        if world.leads and not has_agent:
            store = _connect(world, serve=True)
            store.set(_OWNER, world.job)
        else:
            self._wait_for(lambda: [] if self._is_listening() else [0])
            store = _connect(world, serve=False) if has_agent else self._greet()
        if has_agent:
            self.world = world = world.running(self._attempt(_of_job(store, world)))
        store = _of_job(store, world)
        if store.add(f"seat/{world.rank}", 1) > 1:
            raise _taken(world, f"a job that already has a rank {world.rank}")
        return store

    def _attempt(self, store: dist.Store) -> str:
        """A name for this start, since torchrun's store outlives restarts.

        TORCHELASTIC_RESTART_COUNT would not do: only the node on which a worker failed counts that restart. So each
        rank leaves a new token, and rank 0 answers every token with its own. Only a live rank confirms an answer.
        """
        rank, token = self.world.rank, secrets.token_hex(8)
        if rank:
            store.set(f"token/{rank}", token)
            self._wait_for(lambda: [] if store.check([f"answer/{token}"]) else [0])
            name = store.get(f"answer/{token}").decode()
            store.set(f"confirmed/{name}/{rank}", "")
            return name

        def answer_the_missing() -> list[int]:
            missing = [other for other in range(1, self.world.size) if not store.check([f"confirmed/{token}/{other}"])]
            for other in missing:
                if store.check([f"token/{other}"]):
                    store.set(f"answer/{store.get(f'token/{other}').decode()}", token)
            return missing

        self._wait_for(answer_the_missing)
        return token

    def _greet(self) -> dist.Store:
        """Rank 0 answers as soon as it listens. A stranger may never, and torch would wait for ever."""
        answers: list[tuple[dist.Store, str]] = []

        def ask() -> None:
            with suppress(RuntimeError):
                store = _connect(self.world, serve=False)
                answers.append((store, store.get(_OWNER).decode()))

        asking = threading.Thread(target=ask, daemon=True)
        asking.start()
        asking.join(_GREETING_SECONDS)
        if not answers:
            raise _taken(self.world, "another program")
        [(store, owner)] = answers
        if owner != self.world.job:
            raise _taken(self.world, "another job, or by a rank 0 with other settings or another --out")
        return store

    def together(self, step: str, work: Callable[[], Any]) -> list[Any]:
        """Do `work` on every rank and return each one's result, which must suit JSON. If one rank fails, all do."""
        if not (store := self._store):
            return [work()]
        try:
            mine = {"result": work()}
        except (ToricDistError, OSError) as error:
            mine = {"error": describe(error), "refused": isinstance(error, InputError)}
        ranks = range(self.world.size)
        with losing_ranks():
            store.set(f"{step}/{self.world.rank}", json.dumps(mine))
            self._wait_for(lambda: [rank for rank in ranks if not store.check([f"{step}/{rank}"])])
            replies = [json.loads(store.get(f"{step}/{rank}")) for rank in ranks]
            store.set(f"{step}/read/{self.world.rank}", "")
            if self.world.leads:  # the store goes when this rank does
                self._wait_for(lambda: [rank for rank in ranks if not store.check([f"{step}/read/{rank}"])])
        for rank, reply in enumerate(replies):
            if "error" in reply:
                raise (InputError if reply["refused"] else ToricDistError)(f"rank {rank}: {reply['error']}")
        return [reply["result"] for reply in replies]

    def _is_listening(self) -> bool:
        try:
            socket.create_connection((self.world.host, self.world.port), timeout=1).close()
        except OSError:
            return False
        return True

    def _wait_for(self, missing: Callable[[], list[int]]) -> None:
        world = self.world
        started = time.monotonic()
        announced = False
        while ranks := missing():
            waited = time.monotonic() - started
            awaited = f"rank {', '.join(map(str, ranks[:10]))} of {world.size}, at {world.host}:{world.port}"
            if waited > PATIENCE.total_seconds():
                raise ToricDistError(f"gave up waiting for {awaited}; every rank must run the same command")
            if waited > _QUIET_SECONDS and self._stop.signal:
                stopped = StoppedWaitingError(f"stopped while waiting for {awaited}")
                stopped.exit_code = exit_code(self._stop.signal)
                raise stopped
            if waited > _QUIET_SECONDS and not announced:
                say(f"rank {world.rank} is waiting for {awaited}, for up to {PATIENCE.total_seconds():.0f} s")
                announced = True
            time.sleep(_POLL_SECONDS)
