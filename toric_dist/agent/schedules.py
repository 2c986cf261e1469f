"""Exploration and error rates over a run, as functions of its progress from 0 to 1."""

import numpy as np

from toric_dist.agent.settings import AgentSettings
from toric_dist.support.arrays import Flags, Floats
from toric_dist.training.schedules import ramp

_RISE = 1.15


def epsilon_ladder(settings: AgentSettings, actor: int, actors: int) -> Floats:
    """(envs,): one actor's rungs of the thesis's Eq. 3.3. Actors, on all ranks, take the rungs in turn."""
    rungs = np.arange(settings.envs) * actors + actor
    last_rung = max(1, settings.envs * actors - 1)
    return np.asarray(settings.epsilon_base ** (1 + settings.epsilon_spread * rungs / last_rung))


def epsilons(settings: AgentSettings, ladder: Floats, progress: float) -> Floats:
    return settings.epsilon_start + (ladder - settings.epsilon_start) * ramp(progress, settings.epsilon_anneal)


def error_rates(settings: AgentSettings, progress: float, rng: np.random.Generator) -> Floats:
    """(envs,): the p of each environment's next episode."""
    highest = settings.p_start + (settings.p_max - settings.p_start) * ramp(progress, settings.p_growth)
    lowest = settings.p_min if settings.p_strategy == "random" else highest
    return rng.uniform(lowest, highest, settings.envs)


def earned_rates(settings: AgentSettings, highest: Floats, is_cleared: Flags) -> Floats:
    """Each environment's highest p, after an episode. It settles where four in five syndromes are cleared."""
    return np.asarray(np.clip(highest * np.where(is_cleared, _RISE, _RISE**-4), settings.p_start, settings.p_max))
