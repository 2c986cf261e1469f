"""The guide as a network that learns, and its examples: the components of shots whose first look fails."""

from collections.abc import Mapping

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor, nn
from torch.nn import functional as F

from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.solvers.ensemble.beliefs import HISTORY
from toric_dist.circuits.solvers.ensemble.guide import read_all_inputs
from toric_dist.circuits.solvers.ensemble.solver import EnsembleSolver
from toric_dist.circuits.solvers.weighing.guide_weights import INPUTS, WIDTH, Guide
from toric_dist.storage.shots.packing import packed
from toric_dist.support.arrays import Array, Flags, Indices
from toric_dist.support.lanes import LANES_32
from toric_dist.support.words import as_words
from toric_dist.training.network import Network, seeded

ROWS = 128
RECORD = np.dtype([("inputs", np.float16, (ROWS, INPUTS)), ("is_needed", np.int8, (ROWS,))])
"""Of one shot. The needed components come first, and a sample of the others fills it up."""
_SCALES = [*[8.0] * HISTORY, 4.0, 4.0, 2.0, 4.0, 1.0]  # of the inputs and the bias


class GuideNetwork(Network):
    """A new one is level with the control."""

    def __init__(self) -> None:
        super().__init__()
        self.hidden = nn.Parameter(torch.randn(INPUTS + 1, WIDTH))
        self.head = nn.Parameter(torch.zeros(WIDTH))
        self.scales = nn.Buffer(torch.tensor(_SCALES)[:, None], persistent=False)

    @classmethod
    def of(cls, guide: Guide) -> "GuideNetwork":
        network = seeded(cls)
        network.load_state_dict(
            {"hidden": torch.tensor(guide.hidden) * network.scales, "head": torch.tensor(guide.head)}
        )
        return network

    @property
    def guide(self) -> Guide:
        return Guide((self.hidden / self.scales).numpy(force=True), self.head.numpy(force=True).copy())

    def forward(self, inputs: Tensor) -> Tensor:
        """(..., INPUTS) -> log odds."""
        inputs = inputs.float()
        units = F.pad(inputs, (0, 1), value=1) @ (self.hidden / self.scales)
        return inputs[..., :HISTORY].mean(-1) + units.relu() @ self.head


def ranking_losses(network: nn.Module, examples: Mapping[str, Tensor]) -> Tensor:
    """(shots,): smoothly, the share of the others that rank above a needed component, and must enter first."""
    log_odds, is_needed = network(examples["inputs"]), examples["is_needed"].float()
    pairs = is_needed[:, : ROWS // 4, None] * (1 - is_needed[:, None])
    disorder = F.softplus(log_odds[:, None] - log_odds[:, : ROWS // 4, None])
    return (disorder * pairs).sum((1, 2)) / pairs.sum((1, 2)).clamp(min=1)


class FailedLooks:
    """Draws errors of a model, and gives them a first look."""

    def __init__(self, model: ComponentModel, solver: EnsembleSolver) -> None:
        self._model, self._graph = model, solver.graph
        self._checks = model.checks[:, solver.graph.components].tocsc()
        self._proposer = solver.proposer(np.zeros(0))

    def draw(self, rng: np.random.Generator) -> Array:
        """A `RECORD` for each of 16 shots that has the wrong class."""
        model, graph = self._model, self._graph
        counts = rng.binomial(LANES_32, model.probabilities)
        mechanisms = np.flatnonzero(counts)
        lanes = rng.random((len(mechanisms), LANES_32)).argsort(axis=1) < counts[mechanisms, None]
        drawn = np.zeros((len(model.ends) + 1, LANES_32), bool)
        np.bitwise_xor.at(drawn, model.components[mechanisms], lanes[:, None])
        struck = drawn[graph.components]
        events = packed((self._checks @ struck % 2).T.astype(np.uint8))
        [(block, _)] = self._proposer(Shots.plain(as_words(events)))
        records = [
            self._record(lane, struck[:, lane], correction, rng)
            for lane, correction in enumerate(np.split(block.corrections, block.starts[1:-1]))
            if np.bitwise_xor.reduce(graph.masks[struck[:, lane]]) != block.classes[lane]
        ]
        return np.array(records, RECORD)

    def _record(self, lane: int, struck: Flags, correction: Indices, rng: np.random.Generator) -> tuple[Array, Flags]:
        """A component is needed if it struck, and lies on a cycle by which the correction's class is wrong."""
        graph, differing = self._graph, np.setxor1d(np.flatnonzero(struck), correction)
        count, cycles = connected_components(self._checks[:, differing].T @ self._checks[:, differing])
        masks = np.zeros(count, np.uint64)
        np.bitwise_xor.at(masks, cycles, graph.masks[differing])
        needed = rng.permutation(differing[(masks[cycles] != 0) & struck[differing]])[: ROWS // 4]
        # The region is drawn from the components that the beliefs rank highest, so those matter most.
        ranked = np.argsort(-self._proposer.scratch.beliefs.means[lane, : len(struck)], kind="stable")
        others = ranked[~struck[ranked]]
        others = others[(len(others) * rng.random(ROWS - len(needed)) ** 2).astype(int)]
        inputs = np.zeros((ROWS, INPUTS), np.float32)
        read_all_inputs(
            graph, self._proposer.scratch.beliefs, lane, np.append(needed, others).astype(np.uint32), inputs
        )
        return inputs, np.arange(ROWS) < len(needed)
