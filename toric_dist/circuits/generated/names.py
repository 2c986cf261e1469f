"""The toric memory's kinds of noise and its limits. Imports nothing, so that commands can ask early."""

DEFAULT_RATES = {"phenomenological": 0.02, "circuit": 0.005}
"""The kinds of noise with faulty measurements, each with a p below its threshold."""
ASSORTMENTS = ("assorted", "unmatched")
"""Kinds of noise that stand for many generated circuits."""
MAX_RATE = 0.5
DEFAULT_D = 5
MIN_D = 3
MAX_D = 63
MAX_ROUNDS = 100_000
