"""The seam between the pipeline and what it trains."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from toric_dist.storage.model_file import StoredModel, read_model, write_model
from toric_dist.support.arrays import Array, Floats
from toric_dist.support.outside import blaming
from toric_dist.support.random_state import PROBE_STREAM
from toric_dist.training.messages import Field, Layout
from toric_dist.training.network import Network, Wrapped, inference, restored
from toric_dist.training.parts import Batcher, Collector, Losses, Probe, Seat
from toric_dist.training.settings import RunSettings


class Task:
    """Something to learn through the three processes. Subclass it, and pass the class as `train(task=...)`.

    State a `record`, and write `network`, `act` and `loss`. Prioritized replay, pacing, checkpoints, resuming, Slurm
    and ranks then work as they are. With `shots` and `decode`, so do the progress line, `eval` and `plot`. Every
    process builds its own task from the run's `settings`, which are those that every run has.

    >>> class Parity(Task):
    ...     record = np.dtype([("bits", np.float32, (3,)), ("parity", np.int64)])
    ...
    ...     def network(self):
    ...         return nn.Sequential(nn.Linear(3, 16), nn.ReLU(), nn.Linear(16, 2))
    ...
    ...     def act(self, network, rng, progress):
    ...         bits = rng.integers(2, size=(self.settings.envs, 3))
    ...         return {"bits": bits, "parity": bits.sum(axis=1) % 2}
    ...
    ...     def loss(self, network, examples):
    ...         return nn.functional.cross_entropy(network(examples["bits"]), examples["parity"], reduction="none")

    Wherever a method is given the `network`, it may call it with arrays or tensors, and ask for its `device`. A serial
    run repeats and resumes exactly if the task draws only from `rng`, and returns all else that changes from `state`.
    """

    record: np.dtype[Any]
    """What the replay keeps of a transition: a structured dtype, so that memory is allocated once."""
    batcher_snapshots: tuple[str, ...] = ()
    # What the batcher reads: `policy`, `target`, both or neither. Only a task that names a target is kept one.

    def __init__(self, settings: RunSettings) -> None:
        self.settings = settings

    def network(self) -> nn.Module:
        """A new network. The caller seeds torch, and moves the network to its device."""
        raise NotImplementedError("a task needs the method network")

    def act(self, network: Any, rng: np.random.Generator, progress: float) -> Mapping[str, Array]:
        """In an actor: new transitions, as an array for each field of `record`, and at most `settings.envs` of them.

        The network has the learner's latest weights. Progress runs from 0 to 1.
        """
        raise NotImplementedError("a task needs the method act")

    def loss(self, network: Any, examples: Mapping[str, Tensor]) -> Tensor | Losses:
        """In the learner: the loss of each transition of a batch, which becomes its priority."""
        raise NotImplementedError("a task needs the method loss")

    def shots(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """What a decoder sees of so many test shots, and the right answer to each, as a whole number."""
        raise NotImplementedError("a task needs the methods shots and decode, to be evaluated")

    def decode(self, network: Any, seen: Array) -> Array | Tensor:
        """The network's answer to each shot."""
        raise NotImplementedError("a task needs the methods shots and decode, to be evaluated")

    def state(self) -> dict[str, Array]:
        """What a checkpoint must keep of `act`, such as its environments."""
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from `state`."""

    # Our own tasks also override what follows, which is no part of the public interface.

    @functools.cached_property
    def examples(self) -> Layout:
        """The arrays of a batch, as the batcher makes them."""
        fields = {name: self.record[name] for name in self.record.names or ()}
        return {name: Field(own.shape, own.base).batched(self.settings.batch_size) for name, own in fields.items()}

    def new_network(self) -> Network:
        network = self.network()
        return network if isinstance(network, Network) else Wrapped(network)

    def collector(self, policy: Network, seat: Seat, rng: np.random.Generator) -> Collector:
        return _Acting(self, policy, rng)

    def batcher(self, snapshots: Mapping[str, Network], rng: np.random.Generator) -> Batcher:
        """`snapshots` has a network for each name in `batcher_snapshots`."""
        return Batcher()

    def probe(self, network: Network) -> Probe | None:
        return None if type(self).shots is Task.shots else _Scoring(self, network)

    def answers(self, network: Network, seen: Array) -> Array:
        with inference():
            return torch.as_tensor(self.decode(network, seen)).cpu().numpy()

    def save_model(self, path: Path, network: Network, history: dict[str, Any]) -> None:
        write_model(path, StoredModel("task", {}, history, network.named_arrays()))

    def read_weights(self, path: Path) -> Floats:
        """The flat weights of a model file; an `InputError` if they are another network's."""
        arrays = read_model(path, "task").arrays
        with blaming(f"loading {path} into the network of {type(self).__name__}"):
            return restored(self.new_network, arrays).flat_weights()

    def check(self) -> None:
        """Refuse bad input with an `InputError`. Runs on every rank, before anything is written."""

    def prepare(self) -> None:
        """Write what the other processes will read into the run folder. Runs on rank 0, before they start."""

    def outcome(self, path: Path) -> list[str]:
        """What the user should know of the model file that a run has left."""
        return []

    def working_memory(self, *, on_cpu: bool) -> dict[str, float]:
        """Bytes beyond the replay, the messages and the weights, under the name of the setting that lowers them."""
        return {}


class _Acting(Collector):
    """As in the thesis, a transition's first priority is its loss under the actor's network."""

    def __init__(self, task: Task, network: Network, rng: np.random.Generator) -> None:
        self._task, self._network, self._rng = task, network, rng

    @inference()
    def step(self, progress: float) -> tuple[Array, Floats]:
        task, device = self._task, self._network.device
        made = task.act(self._network, self._rng, progress)
        names = task.record.names or ()
        columns = [torch.as_tensor(made[name]).cpu().numpy() for name in names]
        records = np.zeros(len(columns[0]), task.record)
        for name, column in zip(names, columns, strict=True):
            if column.shape != records[name].shape:
                raise ValueError(f"act gave {name} the shape {column.shape}; expected {records[name].shape}")
            records[name] = column
        if not len(records):
            return records, np.zeros(0)
        examples = {name: torch.from_numpy(own).to(device) for name, own in Batcher().examples(records).items()}
        priorities = Losses.of(task.loss(self._network, examples)).priorities
        if priorities.shape != records.shape:
            raise ValueError(f"loss gave the shape {tuple(priorities.shape)}; expected one number for each transition")
        return records, priorities.cpu().numpy()

    def state(self) -> dict[str, Array]:
        return {f"task/{name}": own for name, own in self._task.state().items()}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._task.restore({name.removeprefix("task/"): own for name, own in state.items() if name.startswith("task/")})


class _Scoring(Probe):
    from_the_start = True

    def __init__(self, task: Task, network: Network) -> None:
        self._task, self._network = task, network

    def measure(self) -> dict[str, Any]:
        seen, right = self._task.shots(self._task.settings.probe_shots, np.random.default_rng(PROBE_STREAM))
        answers = self._task.answers(self._network, seen)
        if not answers.shape == np.shape(right) == (len(seen),):
            raise ValueError(
                f"shots and decode must each give one answer a shot, not {np.shape(right)} and {answers.shape}"
            )
        return {"success": float(np.mean(answers == right))}

    def describe(self, figures: Mapping[str, Any]) -> str:
        return f"success {figures['success']:.3f}"
