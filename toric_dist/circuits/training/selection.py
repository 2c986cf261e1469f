"""Which weights a run hands back."""

from toric_dist.circuits.training.network import PieceNetwork
from toric_dist.circuits.training.probe import FixedShots


def best_of(rivals: list[PieceNetwork], shots: FixedShots) -> PieceNetwork | None:
    """The best calibrated of those that fail no more often than the control; None if all do."""
    allowed = [rival for rival in rivals if shots.failures(rival) <= shots.control_failures]
    return min(allowed, key=shots.surprise, default=None)
