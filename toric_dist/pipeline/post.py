"""A child's end of the links: its heartbeat, its waits and its part in checkpoints."""

import queue
import time
from collections.abc import Callable, Mapping
from multiprocessing.queues import Queue
from typing import TypeVar

from toric_dist.arrays import Array, Floats
from toric_dist.pipeline.links import Links
from toric_dist.pipeline.plan import Plan
from toric_dist.pipeline.saving import roles_of
from toric_dist.pipeline.shared import WeightBoard

T = TypeVar("T")

_WAIT = 0.05


class Post:
    """No wait here checks its peer: the supervisor ends all roles when one dies, and they end with the supervisor."""

    def __init__(self, plan: Plan, links: Links, role: str) -> None:
        self.plan, self.links, self.role, self.build = plan, links, role, roles_of(plan)
        self.status, self.roles = links.status.array, links.roles.array
        self.own = self.roles[plan.roles.index(role)]

    def beat(self) -> None:
        self.own["beats"] += 1

    def receive(self, inbox: "Queue[T]", *, wait: bool = True) -> T | None:
        started = time.monotonic()
        try:
            return inbox.get(wait, _WAIT)
        except queue.Empty:
            return None
        finally:
            self.beat()
            self.own["idle_seconds"] += time.monotonic() - started

    def wait_until(self, condition: Callable[[], object]) -> None:
        while not condition():
            self.beat()
            time.sleep(_WAIT / 10)

    def first_weights(self, board: WeightBoard) -> Floats:
        while (weights := board.take()) is None:
            self.beat()
            time.sleep(_WAIT)
        return weights

    def goes_on(self, state: Callable[[], Mapping[str, Array]]) -> bool:
        """Write this role's part of a checkpoint if the learner has asked for one. False after the last."""
        self.beat()
        asked = int(self.status["round"])
        if asked > self.own["saved_round"]:
            self.plan.run.checkpoints.write(self.build.part(self.role), state())
            self.own["saved_round"] = asked
        return not 0 < self.status["last_round"] <= self.own["saved_round"]
