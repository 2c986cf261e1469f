"""No shot changes another, and every method of a decoder takes the same route."""

import numpy as np
import pytest
import scipy.sparse
from circuit_cases import memory, shots_of, symptoms

import toric_dist
from toric_dist import CircuitDecoder, InputError, MatrixDecoder
from toric_dist.circuits.css.bicycle import bicycle_matrices

TORUS = toric_dist.stim_circuit(d=7, p=0.15)


def one_prior(shots, errors):
    return scipy.sparse.csr_array(([0.5], ([0], [3])), (shots, errors))


def test_on_the_toric_code_a_prior_changes_only_its_own_shot_and_all_methods_agree():
    decoder, events = CircuitDecoder.load(TORUS), shots_of(TORUS, 500)[0]
    priors, table = one_prior(500, decoder.num_errors), symptoms(decoder.error_model)[1].astype(int)
    plain, told = decoder.decode_details(events), decoder.decode_details(events, priors)
    assert np.array_equal(told.observables[1:], plain.observables[1:])
    assert told.confidence[1:] == pytest.approx(plain.confidence[1:], abs=1e-3)
    for given, expected in ((None, plain), (priors, told)):
        assert np.array_equal(
            decoder.decode_to_errors(events, given) @ table % 2, np.hstack([events, expected.observables])
        )
    is_sure = plain.confidence > 0.5
    assert np.array_equal(decoder.flip_probabilities(events)[is_sure] > 0.5, plain.observables[is_sure])


def test_a_prior_leaves_the_other_shots_their_exact_confidence():
    checks = np.random.default_rng(0).integers(2, size=(15, 30))
    syndromes = (np.random.default_rng(1).random((20, 30)) < 0.1) @ checks.T % 2
    decoder = MatrixDecoder(checks, 0.1)
    told, plain = decoder.decode_details(syndromes, one_prior(20, 30)), decoder.decode_details(syndromes)
    assert np.array_equal(told.confidence[1:], plain.confidence[1:])


def test_an_analog_shot_does_not_change_how_anothers_lost_results_are_read():
    circuit = memory()
    results = circuit.compile_sampler(seed=0).sample(300).astype(float)
    results[:, -2] = 2
    mixed = results.copy()
    mixed[0, 0] = 0.3
    decoder = CircuitDecoder.load(circuit)
    alone, beside = (decoder.decode_measurements(own).confidence[1:] for own in (results, mixed))
    assert np.array_equal(alone, beside)


def test_dense_priors_without_p_give_each_shot_one_correction_in_any_company(cli):
    checks, rng = bicycle_matrices(72)[0], np.random.default_rng(0)
    priors = np.minimum(0.4, rng.lognormal(0, 0.7, (600, 72)) * np.geomspace(0.005, 0.06, 600)[:, None])
    syndromes = (rng.random(priors.shape) < priors) @ checks.T % 2
    np.save("h.npy", checks)

    def decoded(shots):
        np.save("priors.npy", priors[shots]), np.save("in.npy", syndromes[shots])
        words = "decode --checks h.npy --priors priors.npy --in in.npy --out out.npy --confidence sure.txt"
        assert cli(*words.split())[0] == 0
        return np.column_stack([np.load("out.npy"), np.loadtxt("sure.txt")])

    whole = decoded(slice(None))
    assert np.array_equal(decoded(slice(None, None, -1))[::-1], whole)
    assert np.array_equal(decoded(slice(500, None)), whole[500:])


@pytest.mark.parametrize("kind", ["coo", "csr"])
def test_a_prior_that_is_listed_twice_is_refused(kind):
    twice = {
        "coo": scipy.sparse.coo_array(([0.5, 0.5], ([1, 1], [2, 2])), (2, 3)),
        "csr": scipy.sparse.csr_array(([0.5, 0.5], [2, 2], [0, 0, 2]), (2, 3)),
    }[kind]
    with pytest.raises(InputError, match="shot 1: the prior of error 2 is listed twice"):
        MatrixDecoder([[1, 1, 0], [0, 1, 1]], 0.1).decode_batch(np.zeros((2, 2)), twice)
