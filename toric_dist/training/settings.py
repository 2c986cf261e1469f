"""The settings that every task shares. Imports no torch, so that they can be checked quickly."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import ClassVar, Literal

import tomli_w

from toric_dist.support.outside import one_of_or_own
from toric_dist.support.schema import Rule, Schema, duration, path_text, setting

CONFIG_VERSION = 6


@dataclass(frozen=True, kw_only=True)
class RunSettings(Schema):
    # The run
    time: float = setting(600.0, "Training time in seconds, summed over resumes; 0 is no limit.", 0, parse=duration)
    updates: int = setting(0, "If above 0, the run ends after this many updates, and schedules follow them.", 0, 2**50)
    seed: int = setting(0, "Seeds the weights, the errors, exploration and sampling.", 0, 2**63 - 1)
    device: Literal["auto", "cpu", "cuda"] = setting("auto", "Where the networks run; `auto` prefers a GPU.")
    gpu_roles: Literal["all", "learner"] = setting("all", "Who uses the GPU; `learner` opens one CUDA context.")
    cuda_graph: bool = setting(True, "On one GPU, replay each update as a CUDA graph, where the network allows it.")
    serial: bool = setting(False, "Run all three roles in one process, repeatably.")
    init: str = setting("", "A model whose weights start the run.", parse=path_text)

    # Actors
    envs: int = setting(100, "Environments in each actor.", 1, 1_000_000)
    actors: int = setting(1, "Actor processes.", 1, 256)
    chunk_steps: int = setting(2, "Steps of all its environments that an actor sends at once.", 1, 100_000)

    # Replay
    replay_size: int = setting(1_000_000, "Transitions kept.", 1, 2**40)
    alpha: float = setting(0.6, "Exponent of priorities; 0 samples uniformly.", 0, 1)
    beta: float = setting(0.4, "Exponent of importance weights; 1 removes all bias.", 0, 1)
    warm_up: int = setting(2000, "Transitions before the first update.", 1, 2**40)
    samples_per_insert: float = setting(2.0, "Samples drawn for each transition inserted.", 0.001, 10_000)

    # Learner
    batch_size: int = setting(64, "Samples in an update, on each rank.", 1, 1_000_000)
    optimizer: Literal["adam", "rmsprop", "muon"] = setting("adam", "`muon` leaves the head and the biases to Adam.")
    learning_rate: float = setting(1e-3, "The peak learning rate.", 0)
    ramp_updates: int = setting(200, "Updates over which the learning rate rises to its peak.", 1, 2**50)
    decay: float = setting(0.5, "Last share of the run, over which the learning rate falls to zero.", 0, 1)
    target_sync: int = setting(50, "Updates between copies to the target network.", 1, 2**50)
    publish_every: int = setting(10, "Updates between copies to the actors.", 1, 2**50)

    # Supervision
    checkpoint_every: float = setting(60.0, "Seconds between checkpoints.", 0.01, parse=duration)
    max_restarts: int = setting(3, "Restarts after a role is killed or hangs; 0 stops at once.", 0, 1_000_000)
    hang_timeout: float = setting(30.0, "Seconds without a heartbeat that count as a hang.", 1, parse=duration)
    report_every: float = setting(5.0, "Seconds between lines of metrics.", 0.01, parse=duration)
    probe_shots: int = setting(
        1000,
        "Fixed shots on which progress is measured; 0 for none. The last probe is given up after a minute.",
        0,
        100_000,
    )

    NO_EFFECT: ClassVar[tuple[tuple[str, str, object], ...]] = (
        ("beta", "alpha", 0),
        ("max_restarts", "serial", True),
        ("hang_timeout", "serial", True),
    )
    """A setting, and the other setting and its value beside which it has no effect."""

    def rules(self) -> Iterable[Rule]:
        yield from super().rules()
        yield self.time or self.updates, "time must be above 0, unless updates sets the budget", {"time": "10m"}
        for least, name in ((self.warm_up, "warm_up"), (self.chunk_size, "envs x chunk_steps")):
            reason = f"replay_size ({self.replay_size}) must hold {name} ({least})"
            yield least <= self.replay_size, reason, {"replay_size": least}

    @property
    def chunk_size(self) -> int:
        return self.envs * self.chunk_steps

    @property
    def label(self) -> str:
        """What is being trained, in a word that suits a folder's name."""
        return "run"

    def to_toml(self) -> bytes:
        return tomli_w.dumps({"format_version": CONFIG_VERSION, **asdict(self)}).encode()


@dataclass(frozen=True, kw_only=True)
class TaskSettings(RunSettings):
    task: str = setting("", "Your own subclass of `Task`, as `module:Class`.", parse=one_of_or_own("task", ()))

    def rules(self) -> Iterable[Rule]:
        yield from super().rules()
        yield self.optimizer != "muon", "optimizer muon is for our own networks", {"optimizer": "adam"}

    @property
    def label(self) -> str:
        return self.task.partition(":")[2]
