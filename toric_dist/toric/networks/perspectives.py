"""The papers' way to use translation symmetry: centre the syndrome on each candidate, and run the network once each."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from toric_dist.support.arrays import Indices
from toric_dist.toric.lattice.geometry import lattice_of
from toric_dist.toric.networks.base import QNetwork
from toric_dist.toric.networks.spec import NetworkSpec
from toric_dist.toric.networks.tabulated import TabulatedBody

_AT_ONCE = 256  # perspectives in one inference pass
_TABULATED_AT_ONCE = 1024  # their activations are far smaller
_ROUND_TO = 16  # the CPU backend compiles and keeps a kernel for each batch size that it meets


class Perspectives(NamedTuple):
    views: Indices
    """(centres, planes, d, d): the check that each pixel shows."""
    triggers: Indices
    """(centres, k): a centre is evaluated when one of these checks is lit."""
    sources: Indices
    """(3n, m): an action's Q-value is the largest of these outputs, numbered centre by centre. -1 is none."""


def _centred(d: int) -> Indices:
    """(d², d, d): for each site, the lattice's sites rolled so that it lands on (d // 2, d // 2)."""
    row, column, i, j = np.indices((d, d, d, d))
    return np.reshape((row + i - d // 2) % d * d + (column + j - d // 2) % d, (-1, d, d))


def qubit_perspectives(d: int) -> Perspectives:
    """Three outputs, X, Y and Z. Qubits of layer 1 are turned to look like those of layer 0."""
    lattice = lattice_of(d)
    upright = np.stack([_centred(d), _centred(d) + d * d], axis=1)
    # At even d the array's centre of rotation is half a site from (d // 2, d // 2).
    turned = np.roll(np.rot90(upright, axes=(2, 3)), 1 - d % 2, axis=2)
    turned[:, 0] = np.roll(turned[:, 0], 1, axis=1)
    outputs = np.arange(3 * lattice.n).reshape(lattice.n, 3)
    return Perspectives(np.concatenate([upright, turned]), lattice.checks_of, outputs.T.reshape(-1, 1))


def defect_perspectives(d: int) -> Perspectives:
    """Four outputs, which move the central plaquette defect left, right, up and down."""
    lattice = lattice_of(d)
    plaquettes = lattice.checks_of[:, 2:] - d * d
    layer = np.arange(lattice.n) // (d * d)
    sources = np.full((3 * lattice.n, 2), -1)
    sources[: lattice.n] = 4 * plaquettes + 2 * layer[:, None] + np.arange(2)
    return Perspectives(_centred(d)[:, None] + d * d, np.arange(d * d, lattice.n)[:, None], sources)


class PerspectiveNetwork(QNetwork):
    """`body` maps perspectives to features, and `head` maps those, in fp32, to the centre's Q-values."""

    views: Tensor
    triggers: Tensor
    sources: Tensor

    def __init__(self, spec: NetworkSpec, perspectives: Perspectives, body: nn.Module, head: nn.Module) -> None:
        super().__init__(spec)
        self.body = body
        self.head = head
        self._is_tabulated = isinstance(body, TabulatedBody)
        self.moves = (int(perspectives.sources.max()) + 1) // len(perspectives.views)
        for name, table in perspectives._asdict().items():
            self.register_buffer(name, torch.from_numpy(np.ascontiguousarray(table)), persistent=False)

    def raise_values(self, amount: float) -> None:
        """Through the head's biases. A dueling head takes the mean out of its advantages, so it counts once."""
        for layer in self.head.modules():
            if isinstance(layer, nn.Linear):
                layer.bias.data += amount

    def forward(self, planes: Tensor, actions: Tensor | None = None) -> Tensor:
        if actions is None:
            return self._outputs(planes, None)[:, self.sources].amax(2)
        return self.of_actions(planes, actions[:, None])[:, 0]

    def of_actions(self, planes: Tensor, actions: Tensor) -> Tensor:
        """(batch, k) in and out. Only the perspectives of those actions are evaluated."""
        sources = self.sources[actions]
        outputs = self._outputs(planes, sources.flatten(1) // self.moves)
        return outputs.gather(1, sources.flatten(1)).view(sources.shape).amax(2)

    def _outputs(self, planes: Tensor, needed: Tensor | None) -> Tensor:
        syndromes = planes.permute(0, 3, 1, 2).flatten(1)
        wanted = syndromes[:, self.triggers].amax(2) > 0
        if needed is not None:
            wanted &= torch.zeros_like(wanted).scatter_(1, needed, True)
        shots, centres = wanted.nonzero(as_tuple=True)
        outputs = planes.new_full((*wanted.shape, self.moves), -torch.inf)
        most = _TABULATED_AT_ONCE if self._is_tabulated else _AT_ONCE
        at_once = len(shots) if self.training else most
        for first in range(0, len(shots), at_once):
            shot = shots[first : first + at_once]
            centre = centres[first : first + at_once]
            outputs[shot, centre] = self._evaluate(syndromes[shot[:, None, None, None], self.views[centre]])
        return F.pad(outputs.flatten(1), (0, 1), value=-torch.inf)

    def _evaluate(self, views: Tensor) -> Tensor:
        count = len(views)
        if not self.training or self._is_tabulated:  # padding must not reach a ResNet's batch-norm statistics
            views = F.pad(views, (0, 0, 0, 0, 0, 0, 0, -count % _ROUND_TO))
        with torch.autocast(views.device.type, torch.bfloat16, enabled=self.bf16):
            features = self.body(views.contiguous(memory_format=torch.channels_last))
        q: Tensor = self.head(features[:count].float())
        return q
