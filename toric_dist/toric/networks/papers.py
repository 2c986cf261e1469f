"""The networks of the four DQN papers. docs/papers.md gives their sources."""

from collections.abc import Callable
from itertools import pairwise

from torch import Tensor, nn
from torch.nn import functional as F

from toric_dist.toric.networks.base import QNetwork
from toric_dist.toric.networks.perspectives import PerspectiveNetwork, defect_perspectives, qubit_perspectives
from toric_dist.toric.networks.small_pictures import SmallPictureConv
from toric_dist.toric.networks.spec import NetworkSpec
from toric_dist.toric.networks.tabulated import TabulatedBody

NN11_CHANNELS = (2, 128, 128, 120, 111, 104, 103, 90, 80, 73, 71, 64)
_PADDING = nn.Identity  # the convolution after it does the padding, but stored models number the layers with it


def _keeping_variance(body: nn.Module) -> nn.Module:
    """He's initialization. Under torch's default, almost nothing of the input survives this many ReLU layers."""
    for layer in body.modules():
        if isinstance(layer, nn.Conv2d | nn.Linear) and layer.bias is not None:
            nn.init.kaiming_uniform_(layer.weight, nonlinearity="relu")
            nn.init.zeros_(layer.bias)
    return body


def nn11(spec: NetworkSpec) -> QNetwork:
    """The first convolution pads periodically, the next nine with zeros, and the last not at all."""
    first, *middle, last = pairwise(NN11_CHANNELS)
    convolutions = [
        nn.Conv2d(*first, 3, padding=1, padding_mode="circular"),
        *(SmallPictureConv(*channels) for channels in middle),
        nn.Conv2d(*last, 3),
    ]
    body = nn.Sequential()
    for convolution in convolutions:
        body.extend([convolution, nn.ReLU(inplace=True)])
    body.append(nn.Flatten())
    head = nn.Linear(NN11_CHANNELS[-1] * (spec.d - 2) ** 2, 3)
    return PerspectiveNetwork(spec, qubit_perspectives(spec.d), _keeping_variance(body), head)


class _BasicBlock(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        stride = outputs // inputs
        self.branch = nn.Sequential(*_normed(inputs, outputs, 3, stride), nn.ReLU(), *_normed(outputs, outputs, 3, 1))
        self.shortcut = nn.Sequential(*(_normed(inputs, outputs, 1, stride) if stride > 1 else ()))

    def forward(self, x: Tensor) -> Tensor:
        return F.relu(self.branch(x) + self.shortcut(x))


def _normed(inputs: int, outputs: int, size: int, stride: int) -> tuple[nn.Module, ...]:
    if size == 1:
        convolution = nn.Conv2d(inputs, outputs, 1, stride, bias=False)
    else:
        convolution = SmallPictureConv(inputs, outputs, stride=stride, bias=False)
    return _PADDING(), convolution, nn.BatchNorm2d(outputs)


def resnet(spec: NetworkSpec) -> QNetwork:
    """He et al.'s ResNet18 or ResNet34, with a 3 x 3 stem for small pictures."""
    stages = {"resnet18": (2, 2, 2, 2), "resnet34": (3, 4, 6, 3)}[spec.network]
    widths = [64, *(64 << stage for stage, blocks in enumerate(stages) for _ in range(blocks))]
    blocks = (_BasicBlock(inputs, outputs) for inputs, outputs in pairwise(widths))
    body = nn.Sequential(*_normed(2, 64, 3, 1), nn.ReLU(), *blocks, nn.AdaptiveAvgPool2d(1), nn.Flatten())
    return PerspectiveNetwork(spec, qubit_perspectives(spec.d), body, nn.Linear(widths[-1], 3))


def _dense(inputs: int) -> list[nn.Module]:
    layers = [(nn.Linear(*sizes), nn.ReLU(inplace=True)) for sizes in pairwise((inputs, 256, 128, 64, 32))]
    return [nn.Flatten(), *(module for layer in layers for module in layer)]


def andreasson(spec: NetworkSpec) -> QNetwork:
    body = TabulatedBody(nn.Conv2d(1, 512, 3, stride=2), nn.ReLU(), *_dense(512 * ((spec.d - 1) // 2) ** 2))
    return PerspectiveNetwork(spec, defect_perspectives(spec.d), body, nn.Linear(32, 4))


class _DuelingHead(nn.Module):
    def __init__(self, features: int, moves: int) -> None:
        super().__init__()
        self.value = nn.Linear(features, 1)
        self.advantages = nn.Linear(features, moves)

    def forward(self, x: Tensor) -> Tensor:
        advantages: Tensor = self.advantages(x)
        value: Tensor = self.value(x)
        return value + advantages - advantages.mean(1, keepdim=True)


def colomer(spec: NetworkSpec) -> QNetwork:
    """Three strides of 2 fit a 3 x 3 lattice only with padding, which the paper does not mention."""
    body = TabulatedBody()
    for inputs, outputs in pairwise((1, 512, 256, 256)):
        body.extend([_PADDING(), SmallPictureConv(inputs, outputs, stride=2), nn.ReLU(inplace=True)])
    body.extend(_dense(256 * ((spec.d + 7) // 8) ** 2))
    return PerspectiveNetwork(spec, defect_perspectives(spec.d), _keeping_variance(body), _DuelingHead(32, 4))


PAPER_NETWORKS: dict[str, Callable[[NetworkSpec], QNetwork]] = {
    "nn11": nn11,
    "resnet18": resnet,
    "resnet34": resnet,
    "andreasson": andreasson,
    "colomer": colomer,
}
