"""One network learns at two distances at once, so that it stays good at both and at those between.

A record is a pair of transitions, one from each lattice, and its loss is the sum of theirs.
"""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from torch import Tensor

from toric_dist.agent.task import AgentTask
from toric_dist.support.arrays import Array, Floats
from toric_dist.training.backlog import Backlog
from toric_dist.training.network import Network
from toric_dist.training.parts import Batcher, Collector, Losses, Seat

T = TypeVar("T")


class TwoDistances(AgentTask):
    """The probe and the model's d are the first's."""

    def __init__(self, first: AgentTask, second: AgentTask) -> None:
        super().__init__(first.arena)
        self._tasks = {"first": first, "second": second}
        self.record = np.dtype([(name, task.record) for name, task in self._tasks.items()])
        self.examples = _joined({name: task.examples for name, task in self._tasks.items()})
        self.batcher_snapshots = first.batcher_snapshots

    def collector(self, policy: Network, seat: Seat, rng: np.random.Generator) -> Collector:
        return _Collectors({name: task.collector(policy, seat, rng) for name, task in self._tasks.items()}, self.record)

    def batcher(self, snapshots: Mapping[str, Network], rng: np.random.Generator) -> Batcher:
        return _Batchers({name: task.batcher(snapshots, rng) for name, task in self._tasks.items()})

    def loss(self, network: Any, examples: Mapping[str, Tensor]) -> Losses:
        first, second = (Losses.of(task.loss(network, _part(examples, name))) for name, task in self._tasks.items())
        return Losses(first.losses + second.losses, first.priorities + second.priorities, first.q)

    def working_memory(self, *, on_cpu: bool) -> dict[str, float]:
        first, second = (task.working_memory(on_cpu=on_cpu) for task in self._tasks.values())
        return {setting: first[setting] + second[setting] for setting in first}


class _Collectors(Collector):
    def __init__(self, collectors: Mapping[str, Collector], record: np.dtype[Any]) -> None:
        self._collectors = collectors
        self._record = record
        self._unpaired = {name: Backlog(record[name]) for name in collectors}

    def step(self, progress: float) -> tuple[Array, Floats]:
        for name, collector in self._collectors.items():
            self._unpaired[name].add(*collector.step(progress))
        count = min(map(len, self._unpaired.values()))
        records, priorities = zip(*(backlog.take(count) for backlog in self._unpaired.values()), strict=True)
        pairs = np.zeros(count, self._record)
        pairs["first"], pairs["second"] = records
        return pairs, np.sum(priorities, axis=0)

    def state(self) -> dict[str, Array]:
        return _joined({name: own.state() | self._unpaired[name].state() for name, own in self._collectors.items()})

    def restore(self, state: Mapping[str, Array]) -> None:
        for name, collector in self._collectors.items():
            own = _part(state, name)
            collector.restore(own)
            if "records" in own:  # older checkpoints are of collectors that keep in step
                self._unpaired[name].restore(own)


class _Batchers(Batcher):
    def __init__(self, batchers: Mapping[str, Batcher]) -> None:
        self._batchers = batchers

    def examples(self, records: Array) -> dict[str, Array]:
        return _joined({name: batcher.examples(records[name]) for name, batcher in self._batchers.items()})

    def load_snapshot(self, name: str, weights: Floats) -> None:
        for batcher in self._batchers.values():
            batcher.load_snapshot(name, weights)

    def state(self) -> dict[str, Array]:
        return _joined({name: batcher.state() for name, batcher in self._batchers.items()})

    def restore(self, state: Mapping[str, Array]) -> None:
        for name, batcher in self._batchers.items():
            batcher.restore(_part(state, name))


def _joined(parts: Mapping[str, Mapping[str, T]]) -> dict[str, T]:
    return {f"{name}/{key}": value for name, part in parts.items() for key, value in part.items()}


def _part(joined: Mapping[str, T], name: str) -> dict[str, T]:
    return {key.removeprefix(f"{name}/"): value for key, value in joined.items() if key.startswith(f"{name}/")}
