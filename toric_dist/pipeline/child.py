"""One role's process: how it starts, and how its supervisor sees it. Imports nothing slow."""

import os
import signal
import traceback
from multiprocessing.connection import Connection

import psutil

from toric_dist.pipeline.links import Links
from toric_dist.pipeline.nursery import nursery
from toric_dist.pipeline.plan import RunPlan
from toric_dist.support.children import SPAWN, settle_in
from toric_dist.support.errors import ToricDistError, describe, is_gpu_fault

_STARTUP_SECONDS = 300.0  # a cold network file system, or waiting for other ranks, uses no CPU
_WORKING = 0.02  # of a core; the idle threads of a deadlocked process use less
_LONGEST_REASON = 4000  # characters that fit a pipe's buffer, so that a dying child never blocks


class RoleLostError(ToricDistError):
    """A role was killed or hung. Unlike an error that it raised, this may well not happen again."""


class Child:
    def __init__(self, plan: RunPlan, links: Links, role: str) -> None:
        self.role = role
        self._timeout = plan.settings.hang_timeout
        self._talks_to_other_nodes = role == "learner" and not plan.world.one_node
        self._shared = links.roles.array[plan.roles.index(role)]
        self._reasons, sender = SPAWN.Pipe(duplex=False)
        arguments = (plan, links, role, sender, dict(os.environ))
        with nursery(plan.settings.actors) as context, sender:
            self.process = context.Process(target=_main, args=arguments, name=role, daemon=True)
            self.process.start()
        self._beats = 0
        self._cpu = 0.0
        self._silence = 0.0

    def check(self, elapsed: float) -> None:
        """Raise if the process has failed, or has shown no life for too long."""
        code = self.process.exitcode
        if code is None:
            self._check_pulse(elapsed)
        elif code < 0:
            hint = ", perhaps for lack of memory" if code == -signal.SIGKILL else ""
            raise RoleLostError(f"{self.role} died: killed by {signal.Signals(-code).name}{hint}")
        elif code > 0:
            try:
                reason = self._reasons.recv_bytes().decode()
            except EOFError:
                reason = f"exit code {code}"
            raise ToricDistError(f"{self.role} died: {reason}")

    def _check_pulse(self, elapsed: float) -> None:
        try:
            process = psutil.Process(self.process.pid)
            beats = int(self._shared["beats"])
            cpu = sum(process.cpu_times()[:2])
            starting = not self._shared["ready"] and process.status() != psutil.STATUS_STOPPED
        except psutil.Error:
            return  # it has just ended; the next check reads its exit code
        # One step of a large network can outlast any timeout, so working counts as a beat. But the wait for a hung GPU
        # spins, so a role on a GPU beats for as long as its code moves on.
        working = cpu - self._cpu > _WORKING * self._timeout and not self._shared["on_gpu"]
        if beats != self._beats or working:
            self._beats = beats
            self._cpu = cpu
            self._silence = 0.0
        self._silence += elapsed
        if self._silence > max(self._timeout, _STARTUP_SECONDS * starting):
            hint = ", perhaps because the link to another node is down" if self._talks_to_other_nodes else ""
            raise RoleLostError(f"{self.role} hung: no heartbeat for {self._silence:.0f} s{hint}")

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.process.close()
        self._reasons.close()


def _main(plan: RunPlan, links: Links, role: str, reasons: Connection, environment: dict[str, str]) -> None:
    settle_in()
    os.environ.clear()  # the server has that of an earlier time
    os.environ.update(environment)
    try:
        import torch

        from toric_dist.pipeline.endpoint import Endpoint
        from toric_dist.pipeline.loops import run_role

        learner_threads = max(1, plan.world.cpus // 2)
        other_threads = max(1, (plan.world.cpus - learner_threads) // (len(plan.roles) - 1))
        torch.set_num_threads(learner_threads if role == "learner" else other_threads)
        run_role(Endpoint(plan, links, role))
    except Exception as error:
        if not isinstance(error, ToricDistError | OSError | MemoryError) and not is_gpu_fault(error):
            traceback.print_exc()
        reasons.send_bytes(describe(error)[:_LONGEST_REASON].encode(errors="replace"))
        os._exit(1)
    os._exit(0)  # an orderly exit would wait to flush queues that nobody reads any more
