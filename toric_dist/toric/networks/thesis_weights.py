"""The NN11 state dicts that Olsson and Lindeby released."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch

from toric_dist.support.errors import InputError
from toric_dist.toric.networks.build import build_network
from toric_dist.toric.networks.model_file import Model
from toric_dist.toric.networks.papers import NN11_CHANNELS
from toric_dist.toric.networks.spec import NetworkSpec

_OUR_NAMES = {"linear1": "head", **{f"conv{layer + 1}": f"body.{2 * layer}" for layer in range(11)}}


def import_thesis_weights(path: Path) -> Model:
    names = {f"{theirs}.{kind}": f"{ours}.{kind}" for theirs, ours in _OUR_NAMES.items() for kind in ("weight", "bias")}
    state = _the_state_dict(_loaded(path), set(names), path)
    # The last convolution leaves (d - 2)² sites.
    d = 2 + math.isqrt(state["linear1.weight"].numel() // (3 * NN11_CHANNELS[-1]))
    plain: dict[str, Any] = {"objective": "td", "dense": 0, "memory": 0, "margin": 0, "finish": "forest"}
    network = build_network(NetworkSpec(d=max(d, 3), network="nn11", precision="fp32", **plain))
    for theirs, ours in names.items():
        expected = network.get_parameter(ours).shape
        if state[theirs].shape != expected:
            raise InputError(f"{path}: {theirs} has shape {tuple(state[theirs].shape)}, and NN11 has {tuple(expected)}")
    network.load_state_dict({ours: state[theirs] for theirs, ours in names.items()})
    return Model(network, {"imported_from": path.name})


def _loaded(path: Path) -> object:
    try:
        # weights_only rebuilds tensors and plain containers, and runs nothing that the file names.
        return torch.load(path, map_location="cpu", weights_only=True)
    except OSError:
        raise
    except Exception as error:  # torch's reader fails on foreign bytes with many kinds of error
        if named := re.search(r"GLOBAL ([\w.]+)", str(error)):
            raise InputError(
                f"{path} is not a plain PyTorch state dict: it holds a pickled {named[1]}, which is never loaded here. "
                "Where that code runs, save the weights alone: torch.save(model.state_dict(), 'weights.pt')"
            ) from None
        raise InputError(f"{path} is not a plain PyTorch state dict, or it is damaged") from None


def _the_state_dict(contents: object, names: set[str], path: Path) -> dict[str, torch.Tensor]:
    """A training checkpoint keeps it under a key, often beside a target network."""
    found = dict(_state_dicts(contents, names, ""))
    online = [key for key in found if "target" not in key.lower()] or list(found)
    if not found:
        raise InputError(
            f"{path} is not an NN11 state dict, nor holds one: expected the layers conv1 to conv11 and linear1"
        )
    if len(online) > 1:
        raise InputError(
            f"{path} holds several NN11 networks ({', '.join(online)}); save the one that you mean by itself"
        )
    return found[online[0]]


def _state_dicts(
    contents: object, names: set[str], key: str, depth: int = 3
) -> Iterator[tuple[str, dict[str, torch.Tensor]]]:
    if not isinstance(contents, dict) or not depth:
        return
    # DataParallel and torch.compile put a prefix before every name.
    tensors = {".".join(str(name).split(".")[-2:]): value for name, value in contents.items() if torch.is_tensor(value)}
    if tensors.keys() == names and len(contents) == len(names):
        yield key, tensors
    for name, value in contents.items():
        yield from _state_dicts(value, names, f"{key}/{name}".lstrip("/"), depth - 1)
