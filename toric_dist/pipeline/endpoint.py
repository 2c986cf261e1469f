"""A role's end of the links: its heartbeat, its waits and its part in checkpoints."""

import os
import queue
import sys
import threading
import time
from collections.abc import Callable, Mapping
from multiprocessing.queues import Queue
from typing import TypeVar

from toric_dist.pipeline.links import Links
from toric_dist.pipeline.plan import RunPlan
from toric_dist.support.arrays import Array, Floats

T = TypeVar("T")

_WAIT = 0.05


class Endpoint:
    """No wait here checks its peer: the supervisor ends all roles when one dies, and they end with the supervisor."""

    def __init__(self, plan: RunPlan, links: Links, role: str) -> None:
        self.plan = plan
        self.links = links
        self.role = role
        self.status = links.status.array
        self.others = links.roles.array[1:]
        """The status of every role but the learner."""
        self._own = links.roles.array[plan.roles.index(role)]

    def report_ready(self, *, on_gpu: bool) -> None:
        if self.role != "learner":  # the others work ahead of it, so where cores are short they can wait
            os.nice(5)
        self._own["on_gpu"] = on_gpu
        self._own["ready"] = True
        if on_gpu:
            threading.Thread(target=self._beat_while_moving, args=(threading.get_ident(),), daemon=True).start()

    def _beat_while_moving(self, thread: int) -> None:
        """A hung GPU call spins in one place, so there a busy CPU is no sign of life. Code that moves on is."""
        last = None
        while frame := sys._current_frames().get(thread):
            if (place := (frame.f_code, frame.f_lasti)) != last:
                self.beat()
            last = place
            del frame  # which would keep the role's tensors alive
            time.sleep(_WAIT * 4)

    def beat(self) -> None:
        self._own["beats"] += 1

    def receive(self, inbox: "Queue[T]", *, wait: bool = True) -> T | None:
        started = time.monotonic()
        try:
            return inbox.get(wait, _WAIT)
        except queue.Empty:
            return None
        finally:
            self.beat()
            if self.links.roles.array[0]["ready"] and not self.status["last_round"]:  # while the run's clock goes
                self._own["idle_seconds"] += time.monotonic() - started

    def wait_until(self, condition: Callable[[], object]) -> None:
        while not condition():
            self.beat()
            time.sleep(_WAIT / 10)

    def first_snapshot(self, name: str) -> Floats:
        while (weights := self.links.snapshots[name].take()) is None:
            self.beat()
            time.sleep(_WAIT)
        return weights

    def goes_on(self, state: Callable[[], Mapping[str, Array]]) -> bool:
        """Write this role's part of a checkpoint if the learner has asked for one. False after the last."""
        self.beat()
        asked = int(self.status["round"])
        if asked > self._own["saved_round"]:
            self.plan.run.checkpoints.write(self.plan.checkpoint_part(self.role), state())
            self._own["saved_round"] = asked
        return not 0 < self.status["last_round"] <= self._own["saved_round"]
