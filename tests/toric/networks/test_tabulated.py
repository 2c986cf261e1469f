import pytest
import torch
from processes import PLAIN
from torch import nn

from toric_dist.toric.networks.build import build_network
from toric_dist.toric.networks.spec import NetworkSpec

CASES = [(network, d) for network in ("andreasson", "colomer") for d in (3, 4, 5, 7, 9)]


def body_and_views(network, d):
    body = build_network(NetworkSpec(d=d, network=network, noise="bit-flip", inputs="syndrome", **PLAIN)).body
    generator = torch.Generator().manual_seed(d)
    for bias in (parameter for parameter in body.parameters() if parameter.ndim == 1):
        bias.data.uniform_(-0.1, 0.1, generator=generator)
    return body, (torch.rand(256, 1, d, d, generator=generator) < 0.4).float()


@pytest.mark.parametrize(("network", "d"), CASES)
def test_the_table_gives_the_values_and_gradients_of_the_layers(network, d):
    body, views = body_and_views(network, d)
    first = next(layer for layer in body if isinstance(layer, nn.Conv2d))
    calls = []
    first.register_forward_hook(lambda *_: calls.append(1))
    looked_up = body(views)
    assert not calls
    plain = nn.Sequential(*body)(views)
    torch.testing.assert_close(looked_up, plain, atol=1e-4, rtol=1e-4)
    ours, theirs = (torch.autograd.grad(out.square().mean(), list(body.parameters())) for out in (looked_up, plain))
    for one, other in zip(ours, theirs, strict=True):
        assert (one - other).norm() < 0.01 * other.norm()  # a ReLU at zero can round either way


@pytest.mark.parametrize("network", ["andreasson", "colomer"])
def test_a_kept_table_follows_both_of_its_layers(network):
    body, views = body_and_views(network, 5)
    with torch.no_grad():
        for parameter in list(body.parameters())[:4]:
            body(views)
            parameter.data *= 2
            torch.testing.assert_close(body(views), nn.Sequential(*body)(views), atol=1e-3, rtol=1e-4)


def test_patches_keep_their_numbers_in_bf16():
    body, views = body_and_views("colomer", 7)
    with torch.no_grad():
        exact = body(views)
        with torch.autocast("cpu", torch.bfloat16):
            assert (body(views) - exact).norm() < 0.02 * exact.norm()
