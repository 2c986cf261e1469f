import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

from toric_dist import InputError
from toric_dist.toric.lattice.geometry import MAX_D, lattice_of, to_bits, to_paulis
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.lattice.symmetry import symmetries, symmetries_of


@given(d=st.sampled_from([3, 4, 5, 8, 31, MAX_D]), seed=st.integers(0, 999))
def test_syndromes_and_observables_agree_with_the_conventions(d, seed):
    errors, lattice = reference.random_errors(d, 0.3, 5, seed), lattice_of(d)
    assert np.array_equal(lattice.syndromes(to_paulis(errors)), reference.syndromes(errors))
    assert np.array_equal(lattice.observables(to_paulis(errors)), reference.observables(errors))


@pytest.mark.parametrize("d", [3, 4, 7])
def test_each_logical_operator_is_silent_and_in_its_own_class(d):
    bits = to_bits(lattice_of(d).logicals)
    assert not reference.syndromes(bits).any()
    assert (reference.observables(bits) @ [1, 2, 4, 8]).tolist() == list(range(16))


def test_the_legal_actions_are_those_on_qubits_that_touch_a_defect():
    lattice, syndromes = lattice_of(4), reference.syndromes(reference.random_errors(4, 0.05, 20))
    lit_by_y = reference.syndromes(reference.all_errors(4, 1, paulis=[3]))
    assert np.array_equal(lattice.legal_actions(syndromes), np.tile(syndromes @ lit_by_y.T > 0, 3))


@pytest.mark.parametrize("d", [2, MAX_D + 1, 4.5, "five"])
def test_a_distance_outside_the_limits_is_refused(d):
    with pytest.raises(InputError, match="d must be"):
        lattice_of(d)


@pytest.mark.parametrize(
    ("name", "shares"),
    [("depolarizing", [1 / 3, 1 / 3, 1 / 3]), ("bit-flip", [1, 0, 0]), ("biased:0.8", [0.1, 0.8, 0.1])],
)
def test_noise_has_the_stated_shares_of_x_z_and_y(name, shares):
    errors = Noise.named(name).sample(np.random.default_rng(0), np.full(2000, 0.3), 100)
    assert np.bincount(errors.ravel(), minlength=4)[1:] / errors.size == pytest.approx(
        0.3 * np.array(shares), abs=0.004
    )


def moved_by(symmetry, errors):
    moved = np.empty_like(errors)
    moved[:, symmetry.qubits] = np.array([0, 2, 1, 3], np.uint8)[errors] if symmetry.dual else errors
    return moved


@pytest.mark.parametrize("d", [4, 5])
def test_all_sixteen_symmetries_commute_with_measuring(d):
    lattice, errors = lattice_of(d), to_paulis(reference.random_errors(d, 0.3, 8))
    actions = np.arange(3 * lattice.n)
    for symmetry in symmetries(d):
        moved = moved_by(symmetry, errors)
        assert np.array_equal(reference.syndromes(to_bits(moved)), symmetry.of_syndromes(lattice.syndromes(errors)))
        assert np.array_equal(symmetry.undo(moved), errors)
        assert np.array_equal(lattice.flips(symmetry.of_actions(actions)), moved_by(symmetry, lattice.flips(actions)))
    assert len({moved_by(symmetry, errors).tobytes() for symmetry in symmetries(d)}) == 16


def test_x_and_z_are_swapped_only_when_they_are_equally_likely():
    assert [len(symmetries_of(5, Noise.named(name))) for name in ("depolarizing", "bit-flip", "biased:0.9")] == [
        16,
        8,
        8,
    ]
