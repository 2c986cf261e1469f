import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

from toric_dist.toric.classical.averaging import equilibrate
from toric_dist.toric.classical.beliefs import TAPS, beliefs
from toric_dist.toric.classical.forest import bp_forest, forest
from toric_dist.toric.classical.tempering import class_shares
from toric_dist.toric.lattice.geometry import lattice_of, to_bits, to_paulis
from toric_dist.toric.lattice.noise import Noise

DEPOLARIZING = Noise.named("depolarizing")


def naive_beliefs(d, syndrome, prior, sweeps):
    """Textbook sum-product on four-valued messages. Returns (n, 4) for I, X, Z, Y."""
    n = 2 * d * d
    lights = reference.syndromes(reference.all_errors(d, 1)).reshape(n, 3, n)
    lights = np.pad(lights, ((0, 0), (1, 0), (0, 0)))
    edges = [(q, c) for q in range(n) for c in np.flatnonzero(lights[q, 3])]
    to_qubit = {edge: np.ones(4) for edge in edges}

    def belief(q, without=None):
        product = prior * np.prod([to_qubit[r, c] for r, c in edges if r == q and c != without], axis=0)
        return product / product.sum()

    for _ in range(sweeps):
        bias = {(q, c): belief(q, c) @ (1 - 2.0 * lights[q, :, c]) for q, c in edges}
        for q, c in edges:
            others = np.prod([bias[r, e] for r, e in edges if e == c and r != q])
            to_qubit[q, c] = 1 + others * (1 - 2.0 * (lights[q, :, c] ^ syndrome[c]))
    return np.array([belief(q) for q in range(n)])


def test_belief_propagation_agrees_with_a_naive_twin():
    noise, syndromes = Noise.named("biased:0.6"), reference.syndromes(reference.random_errors(4, 0.15, 1, seed=3))
    expected = naive_beliefs(4, syndromes[0], noise.probabilities(0.12), TAPS[0])
    assert beliefs(lattice_of(4), syndromes, noise.odds(0.12))[0, 0] == pytest.approx(expected.T[[1, 3, 2]], abs=2e-3)


@given(d=st.integers(3, 12), p=st.floats(0, 0.75), seed=st.integers(0, 999))
def test_the_forest_clears_any_syndrome_whatever_the_marginals(d, p, seed):
    syndromes = reference.syndromes(reference.random_errors(d, p, 6, seed))
    marginals = np.random.default_rng(seed).random((6, 3, 2 * d * d), np.float32)
    assert np.array_equal(reference.syndromes(to_bits(forest(lattice_of(d), syndromes, marginals))), syndromes)


def test_bp_forest_succeeds_as_often_as_published():
    errors = reference.random_errors(9, 0.15, 10_000)
    corrections = bp_forest(lattice_of(9), reference.syndromes(errors), DEPOLARIZING.odds(0.12))
    assert reference.succeeded(errors, to_bits(corrections)).mean() == pytest.approx(0.777, abs=0.014)


def test_stabilizer_flips_keep_the_class_and_share_an_error_between_its_equals():
    lattice = lattice_of(5)
    errors = np.zeros((1, lattice.n), np.uint8)
    errors[0, lattice.qubits_of[7, :2]] = 1  # half of a stabilizer: the other half is just as likely
    before = to_bits(errors)
    shares = equilibrate(lattice, errors, DEPOLARIZING.odds(0.02), 4000, np.random.default_rng(0))
    assert reference.succeeded(before, to_bits(errors)).all()
    assert shares[0, 0, lattice.qubits_of[7]] == pytest.approx([0.5] * 4, abs=0.04)


@pytest.mark.parametrize("name", ["depolarizing", "bit-flip", "biased:0.7"])
def test_replica_exchange_agrees_with_exact_enumeration(name, monkeypatch):
    monkeypatch.setattr("toric_dist.toric.classical.tempering._DECISIVE", 1e9)
    noise = Noise.named(name)
    errors = reference.random_errors(3, 0.2, 3, seed=1, shares=(noise.x, noise.z, noise.y))
    shares = class_shares(lattice_of(3), to_paulis(errors), noise.odds(0.2), 100_000)
    exact = [reference.class_chances_at_d3(error, noise.probabilities(0.2)) for error in errors]
    assert shares == pytest.approx(np.array(exact), abs=0.015)


@pytest.mark.parametrize("name", ["depolarizing", "biased:0.7"])
def test_averaged_labels_are_the_exact_marginals_within_the_class(name):
    lattice, odds = lattice_of(3), Noise.named(name).odds(0.3)
    errors = to_paulis(reference.random_errors(3, 0.3, 33, seed=1))  # one more than fill the lanes
    equals = np.zeros((1, lattice.n), np.uint8)
    for check in set(range(lattice.n)) - {0, lattice.n // 2}:
        stabilizer = np.isin(np.arange(lattice.n), lattice.qubits_of[check]) * np.uint8(1 + check // 9)
        equals = np.vstack([equals, equals ^ stabilizer])
    shares = equilibrate(lattice, errors.copy(), odds, 30_000, np.random.default_rng(0))
    for shot in (0, 31, 32):
        weights = odds[equals ^ errors[shot]].prod(axis=1, dtype=float)
        exact = [weights @ (equals ^ errors[shot] == pauli) / weights.sum() for pauli in (1, 3, 2)]
        assert shares[shot] == pytest.approx(np.array(exact), abs=0.04)
