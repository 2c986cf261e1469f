"""Everything that the processes of one rank share. All of it is allocated before they start."""

from multiprocessing.queues import Queue
from typing import TYPE_CHECKING, Literal

import numpy as np

from toric_dist.pipeline.shared import SharedArray, Slots, WeightBoard
from toric_dist.storage.checkpoints import Totals
from toric_dist.support.children import SPAWN, start_tracker
from toric_dist.training.messages import batch_layout, chunk_layout
from toric_dist.training.settings import RunSettings

if TYPE_CHECKING:
    from toric_dist.training.task import Task

BATCH_SLOTS = 6
CHUNK_SLOTS = 2
"""For each actor: one to fill while the other is inserted."""

_RUN = np.dtype(
    [
        ("stop_signal", "i8"),  # the supervisor asks
        ("stopped_by", "i8"),  # the learners, having agreed, answer
        ("round", "i8"),  # of checkpoints asked for by the learner
        ("last_round", "i8"),
        ("seconds", "f8"),
        ("progress", "f8"),
        ("transitions", "i8"),
        ("saved_transitions", "i8"),
        ("updates", "i8"),
        ("loss", "f8"),
        ("mean_q", "f8"),
    ]
)
_ROLE = np.dtype([("ready", "i8"), ("on_gpu", "i8"), ("beats", "i8"), ("saved_round", "i8"), ("idle_seconds", "f8")])


class Links:
    """Each number in `status` and `roles` has one writer. The queues are bounded by the slots there are."""

    def __init__(self, settings: RunSettings, task: "Task", snapshots: list[str], weights: int) -> None:
        start_tracker()
        self._batch_size = settings.batch_size
        self.status = SharedArray((), _RUN)
        self.roles = SharedArray((2 + settings.actors,), _ROLE)
        self.snapshots = {name: WeightBoard(weights) for name in snapshots}
        self.chunks = Slots(chunk_layout(task.record, settings.chunk_size), CHUNK_SLOTS * settings.actors)
        self.batches = Slots(batch_layout(task.examples, settings.batch_size), BATCH_SLOTS)
        self.to_io: Queue[tuple[Literal["chunk", "priorities"], int]] = SPAWN.Queue()
        self.to_learner: Queue[int] = SPAWN.Queue()
        self.to_actors: list[Queue[int]] = [SPAWN.Queue() for _ in range(settings.actors)]

    def totals(self, *, saved: bool = False) -> Totals:
        """`saved` counts the transitions in the last checkpoint, rather than all that have been inserted."""
        status = self.status.array
        transitions = int(status["saved_transitions" if saved else "transitions"])
        updates = int(status["updates"])
        return Totals(float(status["seconds"]), transitions, updates * self._batch_size, updates)

    def close(self) -> None:
        """Drop the queues, and with them their semaphores, even if a traceback keeps this object alive."""
        del self.to_io, self.to_learner, self.to_actors
