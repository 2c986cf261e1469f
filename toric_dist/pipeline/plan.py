"""What every process of a run is told."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from toric_dist.pipeline.world import World
from toric_dist.storage.checkpoints import Checkpoint, Totals
from toric_dist.storage.run_folder import RunFolder
from toric_dist.training.settings import RunSettings

if TYPE_CHECKING:
    from toric_dist.training.task import Task

TaskBuilder = Callable[[RunSettings, RunFolder | None], "Task"]
"""A function of a module, so that it reaches every process. The run folder may not exist yet, nor have a name."""


@dataclass(frozen=True)
class RunPlan:
    settings: RunSettings
    build_task: TaskBuilder
    run: RunFolder
    checkpoint: Checkpoint | None
    world: World

    @property
    def start(self) -> Totals:
        return self.checkpoint.totals if self.checkpoint else Totals()

    @property
    def roles(self) -> tuple[str, ...]:
        return ("learner", "io", *(f"actor{index}" for index in range(self.settings.actors)))

    def task(self) -> "Task":
        return self.build_task(self.settings, self.run)

    def checkpoint_part(self, role: str) -> str:
        """The name of an actor's or IO's state. Learners are identical on all ranks, and share the part `learner`."""
        return f"rank{self.world.rank}-{role}"


class Ending(NamedTuple):
    totals: Totals
    """Those of the newest checkpoint."""
    stop_signal: int
