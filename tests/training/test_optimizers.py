import pytest
import torch

from toric_dist.training.network import Network, seeded
from toric_dist.training.optimizers import Optimizers
from toric_dist.training.settings import RunSettings


class Matrices(Network):
    def __init__(self):
        super().__init__()
        self.all = torch.nn.ParameterList(torch.randn(shape) for shape in ((8, 72), (8, 18), (8, 72), (40, 18), (2, 2)))

    def hidden_matrices(self):
        return list(self.all)


def moves(stepper):
    network = seeded(Matrices)
    start, step = network.flat_tensor(), stepper(network)
    torch.manual_seed(1)
    for scale in (1, 3, 0.5):
        for matrix in network.all[:-1]:  # the last is never used
            matrix.grad = scale * torch.randn_like(matrix)
        step()
    return network.flat_tensor() - start


@pytest.mark.parametrize(
    ("name", "settings", "tolerance"),
    [("Adam", {"lr": 0.02}, 1e-4), ("RMSprop", {"lr": 0.02}, 1e-4), ("Muon", {"lr": 0.1, "weight_decay": 0.02}, 0.03)],
)
def test_each_takes_the_steps_of_torchs_own(name, settings, tolerance):
    """torch's Muon works in bf16."""
    if not hasattr(torch.optim, name):
        pytest.skip("this torch has no Muon to compare with")

    def our_step(network):
        optimizers = Optimizers(RunSettings(optimizer=name.lower()), network)
        return lambda: optimizers.step(torch.tensor(0.02))

    theirs = moves(lambda network: getattr(torch.optim, name)(network.parameters(), **settings).step)
    assert (moves(our_step) - theirs).norm() < tolerance * theirs.norm()
