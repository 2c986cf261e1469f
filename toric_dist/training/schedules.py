"""Whatever changes over a run, as a function of its progress from 0 to 1."""

import numpy as np

from toric_dist.arrays import Floats
from toric_dist.training.settings import Settings


def progress(settings: Settings, seconds: float, updates: int) -> float:
    return min(1.0, updates / settings.updates if settings.updates else seconds / settings.time)


def finished(settings: Settings, seconds: float, updates: int) -> bool:
    return 0 < settings.time <= seconds or 0 < settings.updates <= updates


def epsilon_ladder(settings: Settings, actor: int, actors: int) -> Floats:
    """(envs,): one actor's rungs of the thesis's Eq. 3.3. Actors, on all ranks, take the rungs in turn."""
    rungs = np.arange(settings.envs) * actors + actor
    return np.asarray(
        settings.epsilon_base ** (1 + settings.epsilon_spread * rungs / max(1, settings.envs * actors - 1))
    )


def epsilons(settings: Settings, ladder: Floats, progress: float) -> Floats:
    return settings.epsilon_start + (ladder - settings.epsilon_start) * _ramp(progress, settings.epsilon_anneal)


def error_rates(settings: Settings, progress: float, rng: np.random.Generator) -> Floats:
    """(envs,): the p of each environment's next episode."""
    highest = settings.p_start + (settings.p_max - settings.p_start) * _ramp(progress, settings.p_growth)
    return rng.uniform(settings.p_min if settings.p_strategy == "random" else highest, highest, settings.envs)


def learning_rate(settings: Settings, progress: float, updates: int) -> float:
    return settings.learning_rate * min(_ramp(updates + 1, settings.ramp_updates), _ramp(1 - progress, settings.decay))


def _ramp(position: float, length: float) -> float:
    return min(1.0, position / length) if length else 1.0
