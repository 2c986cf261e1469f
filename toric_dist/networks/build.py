"""From a spec to a network on a device."""

import torch

from toric_dist.errors import InputError, unknown_name
from toric_dist.networks.base import QNetwork
from toric_dist.networks.papers import PAPER_NETWORKS
from toric_dist.networks.residual import ResidualNetwork
from toric_dist.networks.spec import NetworkSpec

CPU = torch.device("cpu")


def pick_device(name: str, local_rank: int = 0) -> torch.device:
    if name not in ("auto", "cpu", "cuda"):
        raise unknown_name("device", name, ("auto", "cpu", "cuda"))
    if name != "cpu" and torch.cuda.is_available():
        return torch.device("cuda", local_rank % torch.cuda.device_count())
    if name == "cuda":
        cause = "no GPU is visible" if torch.version.cuda else "this build of torch has no CUDA support for a GPU"
        raise InputError(f"device cuda was asked for, but {cause}; use --device cpu")
    return CPU


def has_fast_bf16(device: torch.device) -> bool:
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= 8
    capabilities = torch.cpu.get_capabilities()
    return bool(capabilities.get("avx512_bf16") or capabilities.get("amx_bf16"))


def build_network(spec: NetworkSpec, device: torch.device = CPU, seed: int = 0) -> QNetwork:
    """A new network in evaluation mode. Its weights depend on `seed` alone, and torch's generator is left as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        network = PAPER_NETWORKS.get(spec.network, ResidualNetwork)(spec)
    network.bf16 = has_fast_bf16(device) if spec.precision == "auto" else spec.precision == "bf16"
    for parameter in network.parameters():
        if parameter.ndim == 4:
            parameter.data = parameter.data.contiguous(memory_format=torch.channels_last)
    return network.to(device, torch.float32).eval()


def count_weights(spec: NetworkSpec) -> int:
    """The length of `flat_weights`, without allocating them."""
    with torch.device("meta"):
        network = PAPER_NETWORKS.get(spec.network, ResidualNetwork)(spec)
    return sum(tensor.numel() for tensor in network.state_dict().values())
