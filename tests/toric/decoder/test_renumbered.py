from pathlib import Path

import numpy as np
import pytest
import reference
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from toric_dist import Decoder, InputError


def hypergraph_product(rows, columns=None):
    first, second = (np.eye(n, dtype=int) + np.roll(np.eye(n, dtype=int), 1, axis=1) for n in (rows, columns or rows))
    ones = [np.eye(len(ring), dtype=int) for ring in (first, second)]
    x_checks = np.hstack([np.kron(first, ones[1]), np.kron(ones[0], second.T)])
    return x_checks, np.hstack([np.kron(ones[0], second), np.kron(first.T, ones[1])])


def test_our_matrices_give_our_syndromes_and_observables():
    x_checks, z_checks, x_logicals, z_logicals = Decoder.load(d=4).matrices
    errors = reference.random_errors(4, 0.3, 20)
    x, z = np.split(errors, 2, axis=1)
    assert np.array_equal(np.hstack([z @ x_checks.T, x @ z_checks.T]) % 2, reference.syndromes(errors))
    assert np.array_equal(np.hstack([z @ x_logicals.T, x @ z_logicals.T]) % 2, reference.observables(errors))


@given(st.integers(3, 7), st.integers(0, 1000))
def test_under_any_numbering_corrections_clear_their_syndromes_and_undo_single_errors(d, seed):
    rng = np.random.default_rng(seed)
    qubits = rng.permutation(2 * d * d)
    x_checks, z_checks = (rng.permutation(matrix)[:, qubits] for matrix in hypergraph_product(d))
    decoder = Decoder.from_checks(x_checks=scipy.sparse.csc_array(x_checks), z_checks=z_checks)

    def measured(bits, of_z=x_checks, of_x=z_checks):
        x, z = np.split(bits, 2, axis=1)
        return np.hstack([z @ of_z.T, x @ of_x.T]) % 2

    errors = np.concatenate([reference.all_errors(d, 1)[::11], reference.random_errors(d, 0.1, 5, seed)])
    details, matrices = decoder.decode_details(measured(errors)), decoder.matrices
    assert np.array_equal(measured(details.corrections), measured(errors))
    assert np.array_equal(details.corrections[:-5], errors[:-5])
    assert np.array_equal(measured(errors, *matrices[:2]), measured(errors))
    assert np.array_equal(measured(details.corrections, *matrices[2:]), details.observables)


@pytest.mark.parametrize("flag", ["x", "z"])
@pytest.mark.parametrize("name", ["h.npy", "h.npz", "h.mtx", "h.csv"])
def test_one_matrix_in_any_file_decodes_as_in_pymatchings_tutorial(cli, flag, name):
    checks = hypergraph_product(4)[0]
    np.save("h.npy", checks)
    np.savetxt("h.csv", checks, delimiter=",")
    scipy.sparse.save_npz("h.npz", scipy.sparse.csr_matrix(checks))
    scipy.io.mmwrite("h.mtx", scipy.sparse.coo_matrix(checks))
    np.save("shots.npy", checks.T)
    assert cli("decode", f"--{flag}-checks", name, "--in", "shots.npy", "--out", "out.npy")[0] == 0
    assert np.array_equal(np.load(Path("out.npy")), np.eye(32))
    matrices = Decoder.from_checks(**{f"{flag}_checks": checks}).matrices
    assert np.array_equal(getattr(matrices, f"{flag}_checks").toarray(), checks)


@pytest.mark.parametrize(
    "matrices",
    [
        hypergraph_product(3, 4),
        hypergraph_product(4, 9),
        (hypergraph_product(4)[0], np.roll(hypergraph_product(4)[1], 1, axis=1)),
        (np.ones((9, 18)), None),
    ],
)
def test_other_codes_are_pointed_to_circuits(matrices):
    with pytest.raises(InputError, match=r"no toric code.*--circuit"):
        Decoder.from_checks(x_checks=matrices[0], z_checks=matrices[1])
