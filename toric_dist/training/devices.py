"""Where networks run, and why a GPU cannot be used."""

import os
import warnings

import torch
from llvmlite.binding import get_host_cpu_features

from toric_dist.support.errors import InputError, unknown_name
from toric_dist.support.progress import say

CPU = torch.device("cpu")
_ALLOCATIONS = ("SLURM_STEP_GPUS", "SLURM_JOB_GPUS", "CUDA_VISIBLE_DEVICES")
_NO_GPU = ("", "-1", "NoDevFiles")


def pick_device(name: str, local_rank: int = 0) -> torch.device:
    """`auto` takes the CPU only if the job was given no GPU, since an idle one would go unnoticed for hours."""
    if name not in ("auto", "cpu", "cuda"):
        raise unknown_name("device", name, ("auto", "cpu", "cuda"))
    if name == "cpu":
        return CPU
    index = local_rank % max(1, torch.cuda.device_count())
    obstacle = _obstacle(index)
    if not obstacle:
        return torch.device("cuda", index)
    if name == "cuda":
        raise InputError(f"device cuda was asked for, but {obstacle}; or use --device cpu")
    if variable := _allocation():
        raise InputError(
            f"this job was given a GPU ({variable}={os.environ[variable]}), but {obstacle}; or use --device cpu"
        )
    if torch.cuda.is_available():
        say(f"warning: using the CPU, since {obstacle}")
    return CPU


def describe_device(device: torch.device) -> str:
    return f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else str(device)


def identity_of(device: torch.device) -> str | None:
    """The same for one GPU in every process, whatever its number there."""
    return str(torch.cuda.get_device_properties(device).uuid) if device.type == "cuda" else None


def has_fast_bf16(device: torch.device) -> bool:
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= 8
    features = get_host_cpu_features()
    return device.type == "cpu" and bool(features.get("avx512bf16") or features.get("amx-bf16"))


def _allocation() -> str | None:
    if os.environ.get("CUDA_VISIBLE_DEVICES") in _NO_GPU:  # the user has hidden them
        return None
    return next((name for name in _ALLOCATIONS if os.environ.get(name, "") not in _NO_GPU), None)


def _obstacle(index: int) -> str | None:
    if not torch.version.cuda:
        return f"this build of torch has no CUDA support for a GPU; {_install('cu126')}"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if not torch.cuda.is_available():
            reason = " ".join(str(caught[0].message).split()) if caught else "no GPU is visible"
            cause = f"torch, built for CUDA {torch.version.cuda}, cannot reach a GPU ({reason})"
            return f"{cause}. For an older driver, {_install('cu126')}"
        capability = torch.cuda.get_device_capability(index)
    if not any(_runs_on(target, capability) for target in torch.cuda.get_arch_list()):
        name = torch.cuda.get_device_name(index)
        build = "cu126" if capability < (7, 5) else "cu130"
        return f"this build of torch has no code for the {name} (sm_{capability[0]}{capability[1]}); {_install(build)}"
    return None


def _runs_on(target: str, capability: tuple[int, int]) -> bool:
    """Machine code, `sm_80`, runs on later GPUs of its generation; `compute_80` is compiled for any later one."""
    kind, _, number = target.partition("_")
    if kind not in ("sm", "compute"):
        return True  # another maker's GPU, whose targets say nothing of capabilities
    built = divmod(int(number.rstrip("af")), 10)
    return built <= capability and (kind == "compute" or built[0] == capability[0])


def _install(build: str) -> str:
    version = torch.__version__.partition("+")[0]
    return (
        f"run `TORCH_BUILD={build} bin/setup` in a clone, or "
        f"`pip install torch=={version}+{build} --index-url https://download.pytorch.org/whl/{build}`"
    )
