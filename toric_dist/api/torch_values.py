"""A circuit's network on another device than the CPU. Importing this imports torch."""

from toric_dist.circuits.solvers.weighing.model_file import CircuitModel
from toric_dist.circuits.solvers.weighing.network import Scorer
from toric_dist.circuits.training.network import network_of
from toric_dist.training.devices import pick_device


def on_device(model: CircuitModel, device: str) -> Scorer:
    return network_of(model).placed_on(pick_device(device)).values
