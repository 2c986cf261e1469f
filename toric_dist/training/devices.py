"""Where networks run."""

import torch

from toric_dist.support.errors import InputError, unknown_name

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
