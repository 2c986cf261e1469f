"""From the matching solver's gaps to probabilities, and which gaps are low. fits/matching.py fits the numbers."""

import functools
import tomllib
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.matching.graph import Graph
from toric_dist.circuits.solvers.weighing.confidence import FITTED, failure_of
from toric_dist.circuits.solvers.weighing.proposals import Proposals
from toric_dist.support.arrays import Flags, Floats

FILE = FITTED / "matching.toml"
_WIDEST_LOW_GAP = 20.0  # the first stage does not measure gaps much wider
_MOST_BRANCHING = 1.2  # which is above any threshold


class GapCalibration(NamedTuple):
    of_matching: float
    """Log odds for each unit of a gap, without noise."""
    of_branching: float
    """What each unit of `branching` takes from that, since the heavier class then has more ways to come about."""
    of_beliefs: float
    """The same for a gap under the beliefs, which count some evidence twice."""
    unseen: float
    """The log odds against the classes that a search for logical cycles has missed, if it found any."""
    low_gap: float
    low_gap_share: float
    """Of the weight of the lightest logical cycle. A better code fails at wider gaps, and has fewer shots there."""
    quiet: float
    beside: float
    """How much the hints change the weights, as in `Hints`."""
    close: float
    """How far above the low gap a shot is still matched again with hints."""
    narrowing: float
    """The share of the low gap under which the gap with hints is low."""

    def low_gap_for(self, lightest: float) -> float:
        return min(self.low_gap + self.low_gap_share * lightest, _WIDEST_LOW_GAP)

    def failure_of_gaps(self, gaps: Floats, branching: float) -> Floats:
        """After the first stage."""
        slope = self.of_matching - self.of_branching * min(branching, _MOST_BRANCHING)
        return failure_of(slope * np.maximum(gaps, 0))

    def margins_of(self, gaps: Floats, has_logicals: Flags) -> Floats:
        gaps = np.maximum(gaps, 0)
        return np.where(has_logicals, self.unseen, np.minimum(gaps, 1 + self.of_beliefs * gaps)).astype(gaps.dtype)

    def with_margins(self, block: Proposals) -> Proposals:
        """In place of its gaps under the beliefs."""
        has_logicals = np.bincount(block.logicals["shot"], minlength=len(block.margins)) > 0
        return block._replace(margins=self.margins_of(block.margins, has_logicals))


def branching_of(graph: Graph) -> float:
    """What one more edge multiplies the chance by that a path is half struck: Σ √odds at a mean matched detector."""
    own = slice(graph.basis_edges[1], None)
    half_edges = (graph.ends[own] < len(graph.detectors)).sum(axis=1)
    return float(np.sqrt(graph.priors.total[own]) @ half_edges / max(1, len(graph.detectors) - graph.basis_nodes[1]))


@functools.cache
def fitted() -> GapCalibration:
    return GapCalibration(**tomllib.loads(FILE.read_text()))
