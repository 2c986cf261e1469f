"""The toric memory's kinds of noise and its limits. Imports nothing slow, so that commands can ask early."""

from collections.abc import Mapping

DEFAULT_RATES = {"phenomenological": 0.02, "circuit": 0.005}
"""The kinds of noise with faulty measurements, each with a p below its threshold."""
MAX_RATE = 0.5
DEFAULT_D = 5
MIN_D = 3
MAX_D = 63
MAX_ROUNDS = 100_000
CSS_CHOICES = ("hx", "hz", "schedule", "basis")


def is_on_a_circuit(stated: Mapping[str, object]) -> bool:
    """Whether these choices name a circuit, its shots, a CSS code, or a noise with faulty measurements."""
    named = (
        stated.get(name)
        for name in ("circuit", "rounds", "recorded", "recorded_obs", "measurements", "sweep", "leaked", *CSS_CHOICES)
    )
    return any(value is not None for value in named) or stated.get("noise") in (*DEFAULT_RATES, "assorted")
