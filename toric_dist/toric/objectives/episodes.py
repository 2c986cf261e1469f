"""An actor's environments, which restart at the error rates of the curriculum."""

from collections.abc import Mapping

import numpy as np

from toric_dist.support.arrays import Array, Flags, Floats
from toric_dist.toric.game.batched import Environments
from toric_dist.toric.lattice.geometry import lattice_of
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.objectives import schedules
from toric_dist.toric.objectives.settings import ToricSettings


class Episodes:
    def __init__(self, settings: ToricSettings, rng: np.random.Generator) -> None:
        self._settings = settings
        self._rng = rng
        game = {name: getattr(settings, name) for name in ("max_steps", "reward", "reward_scale")}
        self.envs = Environments(lattice_of(settings.d), Noise.named(settings.noise), settings.envs, **game)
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
