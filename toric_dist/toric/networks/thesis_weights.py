"""The NN11 state dicts that Olsson and Lindeby released."""

import math
from pathlib import Path

import torch

from toric_dist.support.errors import InputError
from toric_dist.toric.networks.build import build_network
from toric_dist.toric.networks.model_file import Model
from toric_dist.toric.networks.papers import NN11_CHANNELS
from toric_dist.toric.networks.spec import NetworkSpec

_OUR_NAMES = {"linear1": "head", **{f"conv{layer + 1}": f"body.{2 * layer}" for layer in range(11)}}


def import_thesis_weights(path: Path) -> Model:
    try:
        # weights_only rebuilds tensors and plain containers, and runs nothing that the file names.
        state = torch.load(path, map_location="cpu", weights_only=True)
    except OSError:
        raise
    except Exception:  # torch's reader fails on foreign bytes with many kinds of error
        raise InputError(f"{path} is not a plain PyTorch state dict, or it is damaged") from None
    names = {f"{theirs}.{kind}": f"{ours}.{kind}" for theirs, ours in _OUR_NAMES.items() for kind in ("weight", "bias")}
    if not isinstance(state, dict) or set(state) != set(names) or not all(map(torch.is_tensor, state.values())):
        raise InputError(f"{path} is not an NN11 state dict: expected the layers conv1 to conv11 and linear1")
    # The last convolution leaves (d - 2)² sites.
    d = 2 + math.isqrt(state["linear1.weight"].numel() // (3 * NN11_CHANNELS[-1]))
    network = build_network(NetworkSpec(d=max(d, 3), network="nn11", inputs="syndrome", margin=0, precision="fp32"))
    for theirs, ours in names.items():
        expected = network.get_parameter(ours).shape
        if state[theirs].shape != expected:
            raise InputError(f"{path}: {theirs} has shape {tuple(state[theirs].shape)}, and NN11 has {tuple(expected)}")
    network.load_state_dict({ours: state[theirs] for theirs, ours in names.items()})
    return Model(network, {"imported_from": path.name})
