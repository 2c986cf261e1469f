"""From a spec to a network."""

from toric_dist.support.outside import is_own
from toric_dist.toric.networks.base import QNetwork
from toric_dist.toric.networks.own import OwnNetwork
from toric_dist.toric.networks.papers import PAPER_NETWORKS
from toric_dist.toric.networks.recurrent import RecurrentNetwork
from toric_dist.toric.networks.residual import ResidualNetwork
from toric_dist.toric.networks.spec import NetworkSpec
from toric_dist.training.network import seeded


def new_network(spec: NetworkSpec) -> QNetwork:
    if spec.memory:
        return RecurrentNetwork(spec)
    construct = OwnNetwork if is_own(spec.network) else PAPER_NETWORKS.get(spec.network, ResidualNetwork)
    return construct(spec)


def build_network(spec: NetworkSpec, seed: int = 0) -> QNetwork:
    """On the CPU and in evaluation mode, with weights that depend on `seed` alone."""
    return seeded(lambda: new_network(spec), seed=seed)
