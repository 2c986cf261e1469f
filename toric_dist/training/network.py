"""What the roles need of any network."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, Self, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from toric_dist.support.arrays import Array, Floats
from toric_dist.support.errors import explaining_gpu_faults
from toric_dist.training.devices import CPU


class Network(nn.Module):
    is_static = False
    """Whether every call runs the same kernels without waiting for the device, so that a CUDA graph can hold it."""

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    def placed_on(self, device: torch.device) -> Self:
        """In float32 and in evaluation mode."""
        with explaining_gpu_faults():
            return self.to(device, torch.float32).eval()

    def trial_output(self) -> Tensor:
        """The output for any fixed input. It compiles the kernels, and shows whether the weights overflow."""
        return torch.stack([parameter.sum() for parameter in self.parameters()]).sum()

    def hidden_matrices(self) -> list[Tensor]:
        """The weights that the Muon optimizer takes."""
        return []

    def named_arrays(self) -> dict[str, Array]:
        return {name: tensor.cpu().contiguous().numpy() for name, tensor in self.state_dict().items()}

    def flat_tensor(self) -> Tensor:
        """Parameters and batch-norm statistics as one new float32 vector."""
        return torch.cat([tensor.flatten().float() for tensor in self.state_dict().values()])

    def flat_weights(self) -> Floats:
        return self.flat_tensor().cpu().numpy()

    def load_flat_weights(self, weights: Floats) -> None:
        tensors = list(self.state_dict().values())
        on_device = torch.from_numpy(np.asarray(weights)).to(self.device)
        pieces = on_device.split([tensor.numel() for tensor in tensors])
        for tensor, piece in zip(tensors, pieces, strict=True):
            tensor.copy_(piece.view(tensor.shape))


class Wrapped(Network):
    """A user's module. It is called with tensors on its own device, whatever it was given."""

    def __init__(self, body: nn.Module) -> None:
        super().__init__()
        self.body = body

    def forward(self, *inputs: Array | Tensor) -> Any:
        return self.body(*(torch.as_tensor(own, device=self.device) for own in inputs))


AnyNetwork = TypeVar("AnyNetwork", bound=Network)


def seeded(construct: Callable[[], AnyNetwork], device: torch.device = CPU, seed: int = 0) -> AnyNetwork:
    """A new network whose weights depend on `seed` alone. torch's generator is left as it was."""
    with torch.random.fork_rng(devices=[]), _on_cpu(), torch.inference_mode(False):
        torch.default_generator.manual_seed(seed)
        network = construct()
    return network.placed_on(device)


def restored(construct: Callable[[], AnyNetwork], arrays: Mapping[str, Array]) -> AnyNetwork:
    """The inverse of `named_arrays`. A file cannot make it allocate more than the file holds."""
    if count_weights(construct) != sum(array.size for array in arrays.values()):
        raise ValueError("its weights do not fit the network that it describes")
    network = seeded(construct)
    network.load_state_dict({name: torch.from_numpy(array) for name, array in arrays.items()})
    return network


def count_weights(construct: Callable[[], Network]) -> int:
    """The length of `flat_weights`, without allocating them."""
    with torch.device("meta"):
        network = construct()
    return sum(tensor.numel() for tensor in network.state_dict().values())


@contextmanager
def one_thread() -> Iterator[None]:
    """Inside the block, torch uses one core, and its arithmetic does not depend on how many the machine has."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def inference() -> Iterator[None]:
    """No gradients; and whatever autocast or default device the caller has set stays outside."""
    with torch.no_grad(), torch.autocast("cpu", enabled=False), torch.autocast("cuda", enabled=False), _on_cpu():
        yield


def _on_cpu() -> AbstractContextManager[object]:
    """A device context slows every call, so it is entered only to override another."""
    return nullcontext() if torch.empty(0).is_cpu else CPU  # torch 2.6's `get_default_device` misses a `with`
