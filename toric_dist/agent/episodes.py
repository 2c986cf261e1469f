"""An actor's environments, which restart at the error rates of the curriculum."""

from collections.abc import Mapping

import numpy as np

from toric_dist.agent import schedules
from toric_dist.agent.board import Board
from toric_dist.agent.environments import Environments
from toric_dist.agent.rewards import reward_of
from toric_dist.agent.settings import AgentSettings
from toric_dist.support.arrays import Array, Flags, Floats


class Episodes:
    def __init__(self, settings: AgentSettings, board: Board, rng: np.random.Generator) -> None:
        self._settings = settings
        self._rng = rng
        reward, scale = reward_of(settings.reward), settings.reward_scale
        self.envs = Environments(board, settings.envs, max_steps=settings.max_steps, reward=reward, reward_scale=scale)
        self._highest_rates: Floats = np.full(settings.envs, settings.p_start)
        self.restart(np.ones(settings.envs, bool), progress=0.0)

    def restart(self, which: Flags, progress: float) -> None:
        if self._settings.p_strategy == "earned":
            is_cleared = (self.envs.ages > 0) & ~self.envs.syndromes.any(axis=1)
            self._highest_rates[which] = schedules.earned_rates(self._settings, self._highest_rates, is_cleared)[which]
            rates: Floats = self._rng.uniform(self._highest_rates / 2, self._highest_rates)
        else:
            rates = schedules.error_rates(self._settings, progress, self._rng)
        self.envs.reset(which, rates, self._rng)

    def state(self) -> dict[str, Array]:
        return {**self.envs.state(), "highest_rates": self._highest_rates}

    def restore(self, state: Mapping[str, Array]) -> None:
        self.envs.restore(state)
        self._highest_rates = state.get("highest_rates", self._highest_rates)
