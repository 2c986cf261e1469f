"""Model files: safetensors, with the network's spec and its history in the header."""

import dataclasses
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch

from toric_dist import atomic
from toric_dist.errors import InputError
from toric_dist.networks.base import QNetwork
from toric_dist.networks.build import CPU, build_network, count_weights
from toric_dist.networks.spec import NetworkSpec
from toric_dist.schema import checked
from toric_dist.versions import require_readable

FORMAT, VERSION = "toric-dist-model", 2


@dataclass(frozen=True)
class Model:
    network: QNetwork
    history: dict[str, Any]
    """Where the weights came from: the run's settings and totals, or the file that was imported."""


def save_model(path: Path, model: Model) -> None:
    tensors = {name: tensor.cpu().contiguous() for name, tensor in model.network.state_dict().items()}
    spec = {field.name: getattr(model.network.spec, field.name) for field in dataclasses.fields(NetworkSpec)}
    header = {
        "format": FORMAT,
        "format_version": str(VERSION),
        "network": json.dumps(spec),
        "history": json.dumps(model.history),
        "crc32": _checksum(tensors),
    }
    atomic.write_bytes(path, safetensors.torch.save(tensors, header))


def load_model(path: Path, device: torch.device = CPU) -> Model:
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = file.metadata() or {}
            if header.get("format") != FORMAT:
                raise InputError(f"{path} is not a toric-dist model: it is a safetensors file from something else")
            require_readable(path, header.get("format_version"), VERSION)
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118 (not a dict)
    except safetensors.SafetensorError as error:
        raise _unreadable(path, error) from None
    try:
        spec = NetworkSpec(**checked(NetworkSpec, json.loads(header["network"])))
        if header["crc32"] != _checksum(tensors):
            raise ValueError("its weights do not match their checksum")
        if count_weights(spec) != sum(tensor.numel() for tensor in tensors.values()):
            raise ValueError("its weights do not fit the network that it describes")
        network = build_network(spec, device)
        network.load_state_dict(tensors)
        return Model(network, json.loads(header["history"]))
    except (KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is a damaged model file: {error}") from None


def _checksum(tensors: Mapping[str, torch.Tensor]) -> str:
    crc = 0
    for name in sorted(tensors):
        crc = zlib.crc32(tensors[name].numpy().tobytes(), crc)
    return f"{crc:08x}"


def _unreadable(path: Path, error: Exception) -> InputError:
    with path.open("rb") as stream:
        head = stream.read(1 << 16)
    if head.startswith((b"PK", b"\x80")) and head[8:9] != b"{":
        return InputError(f"{path} is not a toric-dist model; if it holds the thesis's weights, use import-weights")
    if head.startswith(b"version https://git-lfs"):
        return InputError(f"{path} is not a toric-dist model but a Git LFS pointer: run git lfs pull")
    if len(head) < 9 or head[8:9] == b"{" or FORMAT.encode() in head:
        return InputError(f"{path} is a damaged model file, perhaps truncated ({error})")
    return InputError(f"{path} is not a toric-dist model: it is not a safetensors file")
