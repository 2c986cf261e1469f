"""What changes over a run, as a function of its progress from 0 to 1."""

from toric_dist.training.settings import RunSettings


def progress(settings: RunSettings, seconds: float, updates: int) -> float:
    return min(1.0, updates / settings.updates if settings.updates else seconds / settings.time)


def finished(settings: RunSettings, seconds: float, updates: int) -> bool:
    return 0 < settings.time <= seconds or 0 < settings.updates <= updates


def learning_rate(settings: RunSettings, progress: float, updates: int) -> float:
    rising = ramp(updates + 1, settings.ramp_updates)
    falling = ramp(1 - progress, settings.decay)
    return settings.learning_rate * min(rising, falling)


def ramp(position: float, length: float) -> float:
    """From 0 to 1 over `length`, and 1 from there on."""
    return min(1.0, position / length) if length else 1.0
