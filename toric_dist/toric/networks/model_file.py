"""A Q-network in a model file."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import torch

from toric_dist.storage.model_file import StoredModel, blaming_damage, read_model, write_model
from toric_dist.support.outside import Trust, blaming, is_own, require_trusted
from toric_dist.toric.networks.base import QNetwork
from toric_dist.toric.networks.build import new_network
from toric_dist.toric.networks.spec import NetworkSpec, spec_of
from toric_dist.training.devices import CPU
from toric_dist.training.network import restored


class Model(NamedTuple):
    network: QNetwork
    history: dict[str, Any]


def save_model(path: Path, model: Model) -> None:
    spec = {field.name: getattr(model.network.spec, field.name) for field in dataclasses.fields(NetworkSpec)}
    write_model(path, StoredModel("toric", spec, model.history, model.network.named_arrays()))


def load_model(path: Path, device: torch.device = CPU, trust: Trust = None) -> Model:
    stored = read_model(path, "toric")
    spec = spec_of(stored, path)
    require_trusted([spec.network], trust, path)
    with blaming(f"loading {path} into {spec.network}") if is_own(spec.network) else blaming_damage(path):
        network = restored(lambda: new_network(spec), stored.arrays)
    return Model(network.placed_on(device), stored.history)
