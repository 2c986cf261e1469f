import functools

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

from toric_dist.toric.classical.exchange import bp_posterior, exchanged, log_weights
from toric_dist.toric.classical.pfaffian import sum_loops
from toric_dist.toric.lattice.geometry import lattice_of, to_bits
from toric_dist.toric.lattice.noise import Noise

EVERY_CLASS = np.ones((1, 4), bool)


@functools.cache
def all_loops(d, part):
    """Every X part, or Z part, without a syndrome, and its class: the span of the stabilizers and the logicals."""
    n = 2 * d * d
    singles = np.eye(2 * n, dtype=np.uint8)
    lights = reference.syndromes(singles[(1 - part) * n : (2 - part) * n]).T
    logicals = to_bits(lattice_of(d).logicals[[4, 8] if part == 0 else [1, 2]])[:, part * n : (part + 1) * n]
    loops = np.zeros((1, n), np.uint8)
    for generator in [*lights[lights.any(axis=1)][1:], *logicals]:
        loops = np.concatenate([loops, loops ^ generator])
    bits = np.pad(loops, ((0, 0), (part * n, (1 - part) * n)))
    assert not reference.syndromes(bits).any()
    return loops, reference.observables(bits).astype(int) @ ([0, 0, 1, 2] if part == 0 else [1, 2, 0, 0])


@pytest.mark.parametrize("d", [3, 4])
@pytest.mark.parametrize("part", [0, 1])
def test_sums_and_messages_agree_with_enumeration(d, part):
    rng, (loops, classes) = np.random.default_rng(d), all_loops(d, part)
    errors = (rng.random((5, 2 * d * d)) < 0.2).astype(np.uint8)
    odds = np.exp(rng.normal(-1.5, 1, errors.shape)).astype(np.float32)
    within = np.concatenate([EVERY_CLASS, np.eye(4, dtype=bool)])
    found = sum_loops(lattice_of(d), part, errors, odds, within)
    for shot, error in enumerate(errors):
        weights = np.exp((loops ^ error) @ np.log(odds[shot], dtype=float) - error @ np.log(odds[shot], dtype=float))
        assert found.shares[shot] == pytest.approx(np.bincount(classes, weights) / weights.sum(), rel=1e-4)
        assert found.log_total[shot] == pytest.approx(np.log(weights.sum()), abs=1e-4)
        weights *= within[shot, classes]
        flipped = weights @ (loops ^ error) / weights.sum()
        assert found.messages[shot] * odds[shot] == pytest.approx(flipped / (1 - flipped), rel=1e-3)


def test_two_classes_that_tie_share_their_chance():
    loops, classes = all_loops(4, 0)
    error = np.zeros((1, 32), np.uint8)
    error[0, np.flatnonzero(next(loop for loop in loops[classes == 1] if loop.sum() == 4))[:2]] = 1
    shares = sum_loops(lattice_of(4), 0, error, np.full((1, 32), 0.01, np.float32)).shares
    assert shares[0] == pytest.approx([0.5, 0.5, 0, 0], abs=1e-3)


@given(d=st.integers(3, 40), p=st.floats(0.002, 0.15), part=st.integers(0, 1), seed=st.integers(0, 999))
def test_the_sums_do_not_depend_on_which_equivalent_error_they_start_from(d, p, part, seed):
    lattice, rng = lattice_of(d), np.random.default_rng(seed)
    errors = np.repeat(rng.random((1, lattice.n)) < p, 2, axis=0).astype(np.uint8)
    for check in rng.integers(d * d, size=3):
        errors[1, lattice.qubits_of[part * d * d + check]] ^= 1
    shares = sum_loops(lattice, part, errors, np.full(errors.shape, p / (1 - p), np.float32)).shares
    assert shares[1] == pytest.approx(shares[0], abs=1e-5)


def posterior_at_d3(name, p, shots):
    """Ours, and the exact chance of each class XOR our reference's."""
    noise, lattice = Noise.named(name), lattice_of(3)
    errors = reference.random_errors(3, p, shots, seed=4, shares=(noise.x, noise.z, noise.y))
    posterior = bp_posterior(lattice, reference.syndromes(errors), noise.odds(p))
    exact = np.array([reference.class_chances_at_d3(error, noise.probabilities(p)) for error in errors])
    return posterior, np.take_along_axis(exact, np.arange(16) ^ lattice.classes(posterior.references)[:, None], axis=1)


@pytest.mark.parametrize("name", ["bit-flip", "phase-flip"])
def test_without_y_errors_one_sum_is_exact(name):
    posterior, exact = posterior_at_d3(name, 0.15, 4)
    assert posterior.class_shares == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("name", ["depolarizing", "biased:0.7"])
def test_weighing_each_class_by_itself_comes_closer_to_enumeration_than_the_exchange(name):
    lattice, odds = lattice_of(3), Noise.named(name).odds(0.15)
    posterior, exact = posterior_at_d3(name, 0.15, 8)
    weighed = softmax([log_weights(lattice, posterior, np.full(8, own), odds, 3) for own in range(16)], axis=0).T
    assert weighed == pytest.approx(exact, abs=0.05)
    assert np.abs(weighed - exact).sum() < np.abs(exchanged(lattice, posterior, odds).class_shares - exact).sum()
