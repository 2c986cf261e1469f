"""Q-learning with a dense term, for a network with memory. A record holds the network's input, hidden state and all."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from toric_dist.support.arrays import Array, Bits, Flags, Floats, Paulis
from toric_dist.toric.game.batched import Step
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.recurrent import Memory, count_planes
from toric_dist.toric.objectives.dense import DenseQLearning, ManyFlips
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.training.messages import Field
from toric_dist.training.network import Network
from toric_dist.training.task import Batcher, Seat


class RecurrentQLearning(DenseQLearning):
    def __init__(self, settings: ToricSettings) -> None:
        super().__init__(settings)
        planes = (settings.d, settings.d, count_planes(settings))
        self.record = np.dtype([*self.record.descr, ("planes", np.int8, planes)])
        self.examples = {**self.examples, "planes": Field((settings.batch_size, *planes), np.int8)}

    def collector(self, policy: Network, seat: Seat, rng: np.random.Generator) -> "Remembering":
        return Remembering(self.settings, self.q_function(policy), self.record, seat, rng)

    def batcher(self, snapshots: Mapping[str, Network], rng: np.random.Generator) -> Batcher:
        return _Gatherer()


class Remembering(ManyFlips):
    """Remembers and forgets as the decoder does."""

    def __init__(
        self, settings: ToricSettings, q: QFunction, record: np.dtype[Any], seat: Seat, rng: np.random.Generator
    ) -> None:
        self._memory = q.blank_memory(settings.envs)
        self._ended = self._memory
        """The memory of the episodes that the last step cut short."""
        self._planes: Array
        """What the network saw when it gave `values`."""
        super().__init__(settings, q, record, seat, rng)

    def reset(self, which: Flags, progress: float) -> None:
        super().reset(which, progress)
        self._memory.forget(which)

    def make(self, flips: Paulis) -> Step:
        step = super().make(flips)
        self._memory.flips[:] ^= flips
        self._memory.forget(self.envs.ages % self.q.span == 0)
        self._ended = Memory(*(part[step.truncated] for part in self._memory))
        return step

    def evaluate(self, cut_short: Bits) -> Floats:
        envs = self.settings.envs
        self._planes = self._memory.planes(self.envs.syndromes, np.arange(envs))
        ended = (part[: len(cut_short)] for part in self._ended)
        both = Memory(*map(np.concatenate, zip(self._memory, ended, strict=True)))
        values = self.q(np.concatenate([self.envs.syndromes, cut_short]), both)
        self._memory.hidden[:] = both.hidden[:envs]
        return values

    def new_records(self) -> Array:
        records = super().new_records()
        records["planes"] = self._planes
        return records

    def state(self) -> dict[str, Array]:
        return {**super().state(), **self._memory._asdict(), "planes": self._planes}

    def restore(self, state: Mapping[str, Array]) -> None:
        super().restore(state)
        self._memory = Memory(state["flips"], state["hidden"])
        self._planes = state["planes"]


class _Gatherer(Batcher):
    def examples(self, records: Array) -> dict[str, Array]:
        return {
            "planes": records["planes"],  # too large to copy twice
            "actions": records["action"].astype(np.int64),
            "targets": records["target"].copy(),
            "counts": records["counts"].copy(),
        }
