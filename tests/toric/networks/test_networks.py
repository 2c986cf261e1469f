import itertools

import numba
import numpy as np
import pytest
import reference
import torch
from processes import PLAIN
from torch.nn import functional as F

from toric_dist.agent.policy import best_flips
from toric_dist.toric.game import ToricBoard
from toric_dist.toric.lattice.geometry import lattice_of
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.networks import products
from toric_dist.toric.networks.build import build_network
from toric_dist.toric.networks.features import input_planes
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.periodic import PeriodicConv
from toric_dist.toric.networks.perspectives import defect_perspectives, qubit_perspectives
from toric_dist.toric.networks.small_pictures import SmallPictureConv
from toric_dist.toric.networks.spec import NetworkSpec


def spec_of(network, d):
    noise = "bit-flip" if network in ("andreasson", "colomer") else "depolarizing"
    return NetworkSpec(d=d, network=network, inputs="syndrome", noise=noise, precision="fp32", **PLAIN)


def some_syndromes(d, shots=3):
    return reference.syndromes(reference.random_errors(d, 0.2, shots, seed=2))


@pytest.mark.parametrize(
    "spec",
    [
        spec_of("residual", 6),
        NetworkSpec(d=5, inputs="beliefs", precision="fp32", **PLAIN),
        spec_of("nn11", 4),
        spec_of("andreasson", 5),
    ],
)
def test_q_values_move_with_the_syndrome(spec):
    d = spec.d
    q, syndromes = QFunction(build_network(spec), d), some_syndromes(d)
    moved = np.roll(syndromes.reshape(-1, 2, d, d), (1, 2), axis=(2, 3)).reshape(syndromes.shape)
    expected = np.roll(q(syndromes).reshape(-1, 6, d, d), (1, 2), axis=(2, 3))
    assert q(moved).reshape(expected.shape) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("d", "inputs", "outputs"), [(3, 6, 10), (4, 48, 32), (5, 20, 64), (9, 6, 48)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 1e-5), (torch.bfloat16, 0.02), (torch.float64, 1e-5)])
def test_the_periodic_convolution_and_its_gradients_agree_with_plain_torch(d, inputs, outputs, dtype, tolerance):
    """float64 takes the path of a GPU."""
    torch.manual_seed(0)
    layer, upstream = PeriodicConv(inputs, outputs), torch.randn(11, outputs, d, d)
    x = (2 * torch.randn(11, inputs, d, d)).requires_grad_()
    kernel = layer.weight.unflatten(1, (3, 3, inputs)).permute(0, 3, 1, 2)
    plain = F.conv2d(F.pad(F.silu(x), (1, 1, 1, 1), mode="circular"), kernel, layer.bias)
    ours, theirs = (
        [out, *torch.autograd.grad(out, [x, layer.weight, layer.bias], upstream)]
        for out in (layer(x.to(dtype)).float(), plain)
    )
    for a, b in zip(ours, theirs, strict=True):
        assert (a - b).norm() < tolerance * b.norm()


@pytest.mark.parametrize(("d", "width", "memory"), [(4, 10, 0), (5, 64, 0), (9, 48, 0), (7, 24, 2), (9, 48, 2)])
def test_the_fused_network_agrees_with_its_layers_before_and_after_an_update(d, width, memory):
    spec = NetworkSpec(d=d, inputs="syndrome", dense=1, memory=memory, width=width, depth=2, precision="fp32")
    network = build_network(spec)
    torch.manual_seed(0)
    planes = torch.randint(-9, 10, (11, *network.trial_planes().shape[1:]), dtype=torch.int8)
    for _ in range(2):
        with torch.no_grad():
            fused = network.at_sites(planes, 6)
        layered = network.at_sites(planes, 6)
        for ours, theirs in zip(fused, layered, strict=True):
            assert torch.allclose(ours, theirs, atol=1e-4)
        layered[1].square().sum().backward()
        torch.optim.Adam(network.parameters(), 0.003, fused=True).step()


@pytest.mark.parametrize("vectors_in_a_block", [1, 3])
def test_small_products_agree_with_numpy_in_the_blocks_of_every_cpu(vectors_in_a_block, monkeypatch):
    monkeypatch.setattr(products, "_VECTORS", vectors_in_a_block)
    multiply, rng = numba.njit(products.multiply.py_func), np.random.default_rng(0)
    for rows, vectors, add in itertools.product((1, 6, 13), range(1, 6), (False, True)):
        shapes = (2, rows, 7), (2, 7, vectors * 16), (2, rows, vectors * 16)
        left, right, out = (rng.standard_normal(shape, np.float32) for shape in shapes)
        expected = left @ right + add * out
        multiply(left, right.reshape(2, 7, -1, 16), out.reshape(2, rows, -1, 16), add)
        assert out == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("stride", [1, 2])
@pytest.mark.parametrize("side", range(1, 9))
def test_the_papers_convolution_agrees_with_plain_torch_on_every_small_picture(side, stride):
    torch.manual_seed(0)
    layer, x = SmallPictureConv(6, 10, stride=stride), torch.randn(40, 6, side, side)
    plain = F.conv2d(x, layer.weight, layer.bias, stride, padding=1)
    assert torch.allclose(layer(x), plain, atol=1e-5)
    with torch.no_grad():
        assert torch.allclose(layer(x), plain, atol=2e-4 if side == 7 else 1e-4)


def test_inference_follows_weights_that_are_loaded_trained_or_edited():
    layer, x = SmallPictureConv(6, 10), torch.randn(40, 6, 3, 3)

    @torch.no_grad()
    def agrees():
        twin = SmallPictureConv(6, 10)
        twin.load_state_dict(layer.state_dict())
        return torch.equal(layer(x), twin(x))

    assert agrees()
    layer.load_state_dict(SmallPictureConv(6, 10).state_dict())
    assert agrees()
    layer(x).square().sum().backward()
    torch.optim.Adam(layer.parameters(), 0.1, fused=True).step()
    assert agrees()
    layer.weight.data += 1
    assert agrees()


@pytest.mark.parametrize(
    ("network", "d", "count"), [("nn11", 5, 899_320), ("andreasson", 5, 573_028), ("andreasson", 7, 1_228_388)]
)
def test_the_papers_networks_have_their_published_sizes(network, d, count):
    assert len(build_network(spec_of(network, d)).flat_weights()) == count


@pytest.mark.parametrize("network", ["residual", "nn11", "resnet18", "andreasson", "colomer"])
def test_the_q_value_of_one_action_is_its_entry_among_all(network):
    spec = spec_of(network, 3)
    q, syndromes = QFunction(build_network(spec), 3), some_syndromes(3)
    values = q(syndromes)
    assert np.array_equal(np.isfinite(values), q.lattice.legal_actions(syndromes, q.noise.x_only))
    actions = np.isfinite(values).argmax(axis=1)
    chosen = q.network(torch.from_numpy(input_planes(spec, q.lattice, syndromes)), torch.from_numpy(actions))
    assert chosen.detach().numpy() == pytest.approx(values[np.arange(3), actions], abs=1e-4)


@pytest.mark.parametrize("d", [4, 5])
def test_an_error_looks_the_same_from_its_own_qubit_wherever_it_is(d):
    views = qubit_perspectives(d).views
    for pauli in (1, 2, 3):
        syndromes = reference.syndromes(reference.all_errors(d, 1, paulis=[pauli]))
        assert len({syndrome[view].tobytes() for syndrome, view in zip(syndromes, views, strict=True)}) == 1


def test_each_of_a_defects_four_moves_goes_one_way():
    views, _, sources = defect_perspectives(5)
    syndromes = reference.syndromes(reference.all_errors(5, 1, paulis=[1]))
    partners = [(2, 1), (2, 3), (1, 2), (3, 2)]
    for qubit, syndrome in enumerate(syndromes):
        for centre, move in (divmod(source, 4) for source in sources[qubit]):
            assert set(map(tuple, np.argwhere(syndrome[views[centre, 0]]))) == {(2, 2), partners[move]}


def test_a_pass_takes_distant_flips_within_the_margin():
    lattice, q = lattice_of(7), np.full((1, 3 * 98), -np.inf, np.float32)
    q[0, [0, 1, 24, 40]] = -1, -1.01, -1.05, -1.2  # qubits 0 and 1 share a plaquette
    assert np.flatnonzero(best_flips(ToricBoard(lattice, Noise.named("depolarizing")), q, 0.1)).tolist() == [0, 24]
    assert np.flatnonzero(best_flips(ToricBoard(lattice, Noise.named("depolarizing")), q, 0)).tolist() == [0]
