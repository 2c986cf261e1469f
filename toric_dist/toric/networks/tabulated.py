"""The first two layers of the bit-flip papers' networks, as one table.

Their first layer reads 3 x 3 patches of bits, of which there are only 512, and the second is linear in what the first
gives. So each output of the second is a sum of rows of a table, with one row for each patch and tap. Those two layers
hold over nine tenths of the arithmetic, and the table's cost does not grow with the batch.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from toric_dist.toric.networks.derived import Derived
from toric_dist.toric.networks.small_pictures import SmallPictureConv

_PLACE_VALUES = 2 ** np.arange(9)
_PATCHES = (np.arange(512)[:, None] & _PLACE_VALUES > 0).astype(np.float32)
_LEAST_OUTPUTS = 256  # pixels of the second layer, over the batch. Fewer do not repay the table.


class TabulatedBody(nn.Sequential):
    """A convolution of one plane of bits, a ReLU, a padded convolution or a dense layer, and then any layers.

    Convolutions are 3 x 3, with a stride of 2.
    """

    def __init__(self, *layers: nn.Module) -> None:
        super().__init__(*layers)
        self._table = Derived[Tensor]()

    def forward(self, views: Tensor) -> Tensor:
        layers = list(self)
        first, second, *_ = (layer for layer in layers if isinstance(layer, nn.Conv2d | nn.Linear))
        padding = int(isinstance(first, SmallPictureConv))
        side = (views.shape[-1] - 1) // 2 + padding
        x = views
        if views.is_cpu and len(views) * _side_after(second, side) ** 2 >= _LEAST_OUTPUTS:
            x = self._looked_up(_patches(views, padding), first, second)
            layers = layers[layers.index(second) + 1 :]
        for layer in layers:
            x = layer(x)
        return x

    def _looked_up(self, patches: Tensor, first: nn.Conv2d | nn.Linear, second: nn.Conv2d | nn.Linear) -> Tensor:
        """The second layer's output."""
        if torch.is_grad_enabled():
            table = _table(first, second)
        else:
            both = nn.ModuleList([first, second])
            table = self._table.of(both, lambda: _table(first, second), torch.is_autocast_enabled("cpu"))
        batch, side, _ = patches.shape
        reads = _places_read(second, side)
        pixels, taps = (reads >= 0).nonzero(as_tuple=True)
        rows = patches.flatten(1)[:, reads[pixels, taps]] * reads.shape[1] + taps
        starts = len(taps) * torch.arange(batch)[:, None] + torch.searchsorted(pixels, torch.arange(len(reads)))
        assert second.bias is not None
        sums = F.embedding_bag(rows.flatten(), table, starts.flatten(), mode="sum").add_(second.bias)
        if isinstance(second, nn.Linear):
            return sums
        return sums.view(batch, _side_after(second, side), _side_after(second, side), -1).permute(0, 3, 1, 2)


def _patches(views: Tensor, padding: int) -> Tensor:
    """(batch, side, side): the number of the patch under each pixel of the first layer."""
    place_values = torch.from_numpy(_PLACE_VALUES).float().view(1, 1, 3, 3)
    with torch.autocast("cpu", enabled=False):  # bf16 cannot count to 511
        return F.conv2d(views, place_values, stride=2, padding=padding)[:, 0].round().long()


def _table(first: nn.Conv2d | nn.Linear, second: nn.Conv2d | nn.Linear) -> Tensor:
    """(512 x taps, outputs)."""
    features = F.relu(F.linear(torch.from_numpy(_PATCHES), first.weight.flatten(1), first.bias))
    outputs = len(second.weight)
    weight = second.weight
    if isinstance(second, nn.Linear):
        weight = weight.view(outputs, features.shape[1], -1, 1)
    # Channels last before any copy, so that the gradient is channels last too.
    by_tap = weight.permute(2, 3, 0, 1).flatten(0, 2)
    return F.linear(features, by_tap).float().view(-1, outputs)


def _side_after(second: nn.Module, side: int) -> int:
    return 1 if isinstance(second, nn.Linear) else (side + 1) // 2


def _places_read(second: nn.Module, side: int) -> Tensor:
    """(pixels of the second layer, taps): the pixel of the first that each tap reads, or -1 for padding."""
    places = torch.arange(side * side)
    if isinstance(second, nn.Linear):
        return places[None]
    padded = F.pad(places.view(side, side), (1, 1, 1, 1), value=-1)
    return padded.unfold(0, 3, 2).unfold(1, 3, 2).reshape(-1, 9)
