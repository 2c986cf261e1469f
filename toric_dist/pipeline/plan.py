"""What every process of a run is told."""

from dataclasses import dataclass
from typing import NamedTuple

from toric_dist.pipeline.world import World
from toric_dist.storage.checkpoints import Checkpoint, Totals
from toric_dist.storage.run_folder import RunFolder
from toric_dist.training.settings import Settings


@dataclass(frozen=True)
class Plan:
    settings: Settings
    run: RunFolder
    checkpoint: Checkpoint | None
    world: World

    @property
    def start(self) -> Totals:
        return self.checkpoint.totals if self.checkpoint else Totals()

    @property
    def roles(self) -> tuple[str, ...]:
        return ("learner", "io", *(f"actor{index}" for index in range(self.settings.actors)))


class Ending(NamedTuple):
    totals: Totals
    """Those of the newest checkpoint."""
    stop_signal: int
