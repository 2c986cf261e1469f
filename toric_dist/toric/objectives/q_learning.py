"""Deep Q-learning: the task of the thesis and the papers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import Tensor

from toric_dist.agent.player import Labeller
from toric_dist.agent.task import AgentTask, packed_field
from toric_dist.support.arrays import Array, Bits, Floats, Indices
from toric_dist.toric.lattice.symmetry import ROTATIONS, symmetries
from toric_dist.toric.networks.features import input_planes
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.objectives.arena import ToricArena
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.toric.objectives.target_values import TargetValues
from toric_dist.training.messages import Field
from toric_dist.training.network import Network
from toric_dist.training.parts import Batcher, Losses, Seat


class QLearning(AgentTask):
    settings: ToricSettings
    arena: ToricArena

    def __init__(self, arena: ToricArena) -> None:
        super().__init__(arena)
        settings = arena.settings
        d = settings.d
        rows = settings.batch_size * (ROTATIONS if settings.augment else 1)
        # The next state is this one XOR the action's flips, so it is not stored.
        self.record = np.dtype([packed_field("syndrome", 2 * d * d), ("action", np.uint16), ("reward", np.float32)])
        if settings.shortlist:
            self.record = np.dtype([*self.record.descr, ("shortlist", np.uint16, (settings.shortlist,))])
        self.examples = {
            "planes": arena.planes.batched(rows),
            "actions": Field((rows,), np.int64),
            "targets": Field((rows,), np.float32),
        }
        self.batcher_snapshots = ("policy", "target") if settings.double_q else ("target",)

    def collector(self, policy: Network, seat: Seat, rng: np.random.Generator) -> "Transitions":
        return Transitions(self.settings, self.player(policy, seat, rng), rng)

    def batcher(self, snapshots: Mapping[str, Network], rng: np.random.Generator) -> "TemporalDifferences":
        return TemporalDifferences(self.settings, {name: self.arena.agent(each) for name, each in snapshots.items()})

    def loss(self, network: Any, examples: Mapping[str, Tensor]) -> Losses:
        q = network(examples["planes"], examples["actions"])
        losses = self.td_losses(q, examples)
        errors = (q - examples["targets"]).abs()
        # With augmentation, a sample has a row for each rotation.
        return Losses(*(rows.view(-1, self.settings.batch_size).mean(0) for rows in (losses, errors, q)))


class Transitions(Labeller):
    """A transition's first priority is its temporal difference under the policy."""

    settings: ToricSettings

    def step(self, progress: float) -> tuple[Array, Floats]:
        made = self.player.play(progress)
        made.records["action"] = made.actions
        made.records["reward"] = made.rewards
        if self.settings.shortlist:
            made.records["shortlist"] = _best_actions(made.next_values, self.settings.shortlist)
        return made.records, np.abs(made.rewards + self.settings.discount * made.best_next - made.expected)


def _best_actions(values: Floats, count: int) -> Indices:
    """(envs, count). Where fewer are legal, the best one fills the rest."""
    ranked = np.argsort(-values, axis=1)[:, np.arange(count) % values.shape[1]]
    return np.where(np.take_along_axis(values, ranked, axis=1) > -np.inf, ranked, ranked[:, :1])


class TemporalDifferences(Batcher):
    """The target is r + γ max Q(s', a'). Only a clear syndrome is final, so a step limit is bootstrapped through."""

    def __init__(self, settings: ToricSettings, snapshots: Mapping[str, QFunction]) -> None:
        self.settings = settings
        self.snapshots = snapshots
        self._lattice = snapshots["target"].lattice
        self._target_values = TargetValues(snapshots["target"])
        snapshots["target"](np.zeros((1, self._lattice.n), np.uint8))  # compiles, before the clock starts

    def examples(self, records: Array) -> dict[str, Array]:
        lattice = self._lattice
        syndromes = np.unpackbits(records["syndrome"], axis=1, count=lattice.n)
        actions = records["action"].astype(np.int64)
        following = syndromes ^ lattice.syndromes(lattice.flips(actions))
        goes_on = following.any(axis=1)
        targets = records["reward"].copy()
        if self.settings.shortlist:
            values = self._values_among(following[goes_on], records["shortlist"][goes_on].astype(np.int64))
        else:
            values = self._values_of(following[goes_on])
        targets[goes_on] += self.settings.discount * values.clip(max=self.settings.value_limit or np.inf)
        if self.settings.augment:
            turns = symmetries(lattice.d)[:ROTATIONS]
            syndromes = np.concatenate([turn.of_syndromes(syndromes) for turn in turns])
            actions = np.concatenate([turn.of_actions(actions) for turn in turns])
            targets = np.tile(targets, ROTATIONS)
        return {"planes": input_planes(self.settings, lattice, syndromes), "actions": actions, "targets": targets}

    def _values_of(self, syndromes: Bits) -> Floats:
        if not self.settings.double_q:
            return self._target_values(syndromes)
        distinct, where = np.unique(syndromes, axis=0, return_inverse=True)
        best = self.snapshots["policy"](distinct).argmax(axis=1)
        values = self.snapshots["target"](distinct)[np.arange(len(best)), best]
        return np.asarray(values[where])

    def _values_among(self, syndromes: Bits, actions: Indices) -> Floats:
        """The papers' networks take a pass for each candidate, so this spares them most of their work."""
        if self.settings.double_q:
            best = self.snapshots["policy"].of_actions(syndromes, actions).argmax(axis=1, keepdims=True)
            actions = np.take_along_axis(actions, best, axis=1)
        return np.asarray(self.snapshots["target"].of_actions(syndromes, actions).max(axis=1))

    def load_snapshot(self, name: str, weights: Floats) -> None:
        self.snapshots[name].network.load_flat_weights(weights)
        if name == "target":
            self._target_values.forget()

    def state(self) -> dict[str, Array]:
        return self._target_values.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        self._target_values.restore(state)
