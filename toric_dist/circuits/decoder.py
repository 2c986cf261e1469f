"""Proposals, the network and the choice, put together."""

import threading
from collections.abc import Iterator

import numpy as np
import torch

from toric_dist.circuits.candidates.pieces import Effort
from toric_dist.circuits.candidates.proposals import Proposals
from toric_dist.circuits.candidates.proposer import Proposer
from toric_dist.circuits.choice import choose
from toric_dist.circuits.errors.problem import Problem
from toric_dist.circuits.network import PieceNetwork
from toric_dist.support.arrays import Bits, Floats, Indices
from toric_dist.training.network import inference


class PieceDecoder:
    """Without a network it is the control, which values a piece by its cost alone."""

    def __init__(self, problem: Problem, network: PieceNetwork | None, search: int = 0) -> None:
        self.problem = problem
        self.network = network
        self._proposer = Proposer(problem.graph, Effort.of(search))
        self._lock = threading.Lock()  # the kernels release the GIL, and share scratch space

    def __call__(self, events: Bits) -> tuple[Indices, Floats]:
        """Bit-packed shots that some error explains -> their classes and confidences, each (shots,)."""
        classes = np.zeros(len(events), np.uint64)
        confidence = np.zeros(len(events))
        with self._lock:
            for shots, proposals in self.propose(events):
                classes[shots], confidence[shots] = choose(self.problem, proposals, values_of(self.network, proposals))
        return classes, confidence

    def correction(self, events: Bits) -> Indices:
        """For one shot (1, bytes): the graph's edges in the best candidate of the chosen class."""
        with self._lock:
            [(_, proposals)] = self.propose(events)
        values = values_of(self.network, proposals)
        [change] = choose(self.problem, proposals, values)[0] ^ proposals.classes ^ self.problem.usual_class
        best: dict[int, tuple[float, list[int]]] = {0: (0.0, [])}  # for each change of class, a value and its pieces
        for site in np.unique(proposals.pieces["site"]):
            for mask, (value, chosen) in list(best.items()):
                for piece in np.flatnonzero(proposals.pieces["site"] == site).tolist():
                    moved = mask ^ int(proposals.pieces["mask"][piece])
                    best[moved] = max(best.get(moved, (-np.inf, [])), (value + values[piece], [*chosen, piece]))
        flipped = proposals.edges[np.isin(proposals.piece_of_edges, best.get(int(change), best[0])[1])]
        return np.setxor1d(proposals.corrections[: proposals.spans[0, 1]], flipped)

    def propose(self, events: Bits) -> Iterator[tuple[slice, Proposals]]:
        first = 0
        for proposals in self._proposer(events ^ self.problem.usual_events):
            yield slice(first, first + len(proposals.classes)), proposals
            first += len(proposals.classes)


def values_of(network: PieceNetwork | None, proposals: Proposals) -> Floats:
    """(pieces,): the log odds that each is right."""
    if network is None or not len(proposals.pieces):
        return np.asarray(-proposals.pieces["cost"])
    with inference():
        features = torch.from_numpy(proposals.features).to(network.device)
        owners = torch.from_numpy(proposals.piece_of_edges).to(network.device)
        return np.asarray(network(features, owners, len(proposals.pieces)).cpu().numpy())
