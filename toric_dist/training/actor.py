"""The actor: steps its environments ε-greedily, and gives each transition a first priority."""

from collections.abc import Mapping

import numpy as np

from toric_dist.arrays import Array, Flags, Floats
from toric_dist.env.batched import Environments
from toric_dist.networks.inference import QFunction
from toric_dist.random_state import restore_state, state_of
from toric_dist.training import schedules
from toric_dist.training.messages import Chunk, pack
from toric_dist.training.settings import Settings


class Actor:
    def __init__(self, settings: Settings, q: QFunction, ladder: Floats, rng: np.random.Generator) -> None:
        self.settings, self.q, self.ladder, self.rng = settings, q, ladder, rng
        self.envs = Environments(
            q.lattice,
            q.noise,
            settings.envs,
            max_steps=settings.max_steps,
            reward=settings.reward,
            reward_scale=settings.reward_scale,
        )
        self._reset(np.ones(settings.envs, bool), progress=0.0)
        # Q-values of the current states. They close one transition's priority and choose the next action.
        self._values = q(self.envs.syndromes)
        self._chunk, self._filled = Chunk.empty(settings), 0

    def step(self, progress: float) -> Chunk | None:
        """Step every environment once. Every `chunk_steps` calls, returns the transitions gathered."""
        rows = slice(self._filled, self._filled + self.settings.envs)
        records = self._chunk.records[rows]
        records["syndrome"] = pack(self.envs.syndromes)
        # A diverging network is the learner's to report; here it must only not poison the tree.
        with np.errstate(invalid="ignore", over="ignore"):
            self._chunk.priorities[rows] = np.nan_to_num(self._play(records, progress).astype(np.float32))
        self._filled = rows.stop % self.settings.chunk_size
        if self._filled:
            return None
        full, self._chunk = self._chunk, Chunk.empty(self.settings)
        return full

    def _play(self, records: Array, progress: float) -> Floats:
        """Step every environment, fill in the rest of `records`, and return their priorities."""
        envs, count = self.envs, self.settings.envs
        explores = self.rng.random(count) < schedules.epsilons(self.settings, self.ladder, progress)
        actions = self._values.argmax(axis=1)
        legal = envs.lattice.legal_actions(envs.syndromes[explores], envs.noise.x_only)
        actions[explores] = np.where(legal, self.rng.random(legal.shape), -1).argmax(axis=1)
        expected = self._values[np.arange(count), actions]

        step = envs.step(envs.lattice.flips(actions))
        records["action"], records["reward"] = actions, step.rewards
        cut_short = envs.syndromes[step.truncated]
        self._reset(step.terminated | step.truncated, progress)
        values = self.q(np.concatenate([envs.syndromes, cut_short]))
        self._values = values[:count]

        best_next = np.where(step.terminated, 0, self._values.max(axis=1))
        best_next[step.truncated] = values[count:].max(axis=1)
        return np.asarray(np.abs(step.rewards + self.settings.discount * best_next - expected))

    def _reset(self, which: Flags, progress: float) -> None:
        self.envs.reset(which, schedules.error_rates(self.settings, progress, self.rng), self.rng)

    def state(self) -> dict[str, Array]:
        return {
            "errors": self.envs.errors,
            "ages": self.envs.ages,
            "values": self._values,
            "records": self._chunk.records[: self._filled].view(np.uint8),
            "priorities": self._chunk.priorities[: self._filled],
            "rng": state_of(self.rng),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        self.envs.errors, self.envs.ages, self._values = state["errors"], state["ages"], state["values"]
        self.envs.syndromes = self.envs.lattice.syndromes(self.envs.errors)
        self._filled = len(state["priorities"])
        self._chunk.records[: self._filled] = state["records"].view(self._chunk.records.dtype)
        self._chunk.priorities[: self._filled] = state["priorities"]
        restore_state(self.rng, state["rng"])
