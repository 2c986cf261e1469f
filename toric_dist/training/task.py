"""The seam between the pipeline and what it trains."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from torch import Tensor

from toric_dist.support.arrays import Array, Floats
from toric_dist.training.messages import Layout
from toric_dist.training.network import Network


class Seat(NamedTuple):
    """An actor's place among the actors of all ranks."""

    number: int
    actors: int


class Losses(NamedTuple):
    """Each is (batch,)."""

    losses: Tensor
    priorities: Tensor
    q: Tensor
    """Only shown, as the mean Q."""


class Collector(Protocol):
    """Lives in an actor, and plays with the network that it was given. The actor keeps that network current."""

    def step(self, progress: float) -> tuple[Array, Floats]:
        """New records, at most `envs` a step on average, and their first priorities. Progress runs from 0 to 1."""

    def state(self) -> dict[str, Array]:
        """What a checkpoint must keep, besides the random generator."""
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from `state`."""
        return


class Batcher(Protocol):
    """Lives in the IO role, and does all the work on a batch that needs no gradient."""

    def examples(self, records: Array) -> dict[str, Array]:
        """(batch,) records -> the arrays of `Task.examples`."""

    def load_snapshot(self, name: str, weights: Floats) -> None:
        """Take the learner's newest `policy` or `target`. Called only for `Task.batcher_snapshots`."""
        return

    def state(self) -> dict[str, Array]:
        """What a checkpoint must keep, besides the random generator."""
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from `state`."""
        return


class Probe(Protocol):
    """Measures the network that it was given on fixed shots. It is for watching."""

    from_the_start: bool = False
    """Whether the untrained network is measured too."""

    def measure(self) -> dict[str, Any]:
        """Figures that suit JSON, the model's beside its control's."""

    def describe(self, figures: Mapping[str, Any]) -> str:
        """Those figures as part of the progress line."""

    def warnings(self, figures: Mapping[str, Any]) -> list[str]:
        """About the figures with which a run ends."""
        return []


class Task(Protocol):
    """Something to learn through the three processes. To add one:

    1. Subclass `RunSettings` with the task's own settings, as plain data, and write a function that builds the task
       from them, for `launch`. Every process builds its own task, so building must be cheap.
    2. Choose a `record`, which is what the replay stores, and the `examples` that the loss reads. Both have fixed
       shapes, so that shared memory is allocated once.
    3. Write the four parts: a `Network`, a `Collector` for the actor, a `Batcher` for IO and a `loss` for the learner.
    4. Say how a model is saved and read, and override the methods with defaults as needed.

    Prioritized replay, pacing, checkpoints, resuming, restarts, `--serial` and ranks then work as they are. A serial
    run repeats and resumes exactly if the parts draw only from the generator that they are given, and return all
    else that changes from `state`. tests/toy_task.py is a whole example.
    """

    record: np.dtype[Any]
    examples: Layout
    batcher_snapshots: tuple[str, ...] = ()
    """What the batcher reads: `policy`, `target`, both or neither. Only a task that names a target is kept one."""

    def network(self) -> Network:
        """A new network on torch's default device. The caller seeds torch, and moves the network."""

    def collector(self, policy: Network, seat: Seat, rng: np.random.Generator) -> Collector: ...

    def batcher(self, snapshots: Mapping[str, Network], rng: np.random.Generator) -> Batcher:
        """`snapshots` has a network for each name in `batcher_snapshots`."""

    def loss(self, network: Any, examples: Mapping[str, Tensor]) -> Losses:
        """Call `network`, and use nothing else of it, since with several ranks it is a wrapper."""

    def save_model(self, path: Path, network: Network, history: dict[str, Any]) -> None: ...

    def read_weights(self, path: Path) -> Floats:
        """The flat weights of a model file; an `InputError` if they are another network's."""

    def probe(self, network: Network) -> Probe | None:
        return None

    def check(self) -> None:
        """Refuse bad input with an `InputError`. Runs on every rank, before anything is written."""
        return

    def prepare(self) -> None:
        """Write what the other processes will read into the run folder. Runs on rank 0, before they start."""
        return

    def outcome(self, path: Path) -> list[str]:
        """What the user should know of the model file that a run has left."""
        return []

    def working_memory(self, *, on_cpu: bool) -> dict[str, float]:
        """Bytes beyond the replay, the messages and the weights, under the name of the setting that lowers them."""
        return {}
