"""Priors that change by shot, beside a decoder that was built for them; and full corrections, beside stim."""

import numpy as np
import pytest
import scipy.sparse
import stim
from circuit_cases import failures, memory, posteriors, shots_of, symptoms, with_priors

import toric_dist
from toric_dist import CircuitDecoder, InputError
from toric_dist.api.choice import choose_model, pipeline_for
from toric_dist.circuits.css.bicycle import bicycle_memory
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.circuits.inputs.priors import changes_of
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.solvers.weighing import network
from toric_dist.storage.shots.packing import packed
from toric_dist.support.words import as_words

LONG = memory(rounds=203, p=0.003)
CASES = {
    "surface": memory(d=5, rounds=3, p=0.006),
    "torus": toric_dist.stim_circuit(d=3, p=0.004, noise="circuit"),
    "colour": colour_memory(5, 2, 0.002),
    "bicycle": bicycle_memory(18, 2, 0.002),
    "windows": LONG,
    "colour in windows": colour_memory(3, 60, 0.0003),
}


def erasures(decoder, shots, share, seed=0):
    """Sparse priors, the errors that struck, and what they flip."""
    stated, flips = symptoms(decoder.error_model)
    rng = np.random.default_rng(seed)
    erased = rng.random((shots, len(stated))) < share
    struck = scipy.sparse.csr_array(rng.random(erased.shape) < np.where(erased, 0.5, stated), dtype=int)
    flipped = (struck @ scipy.sparse.csr_array(flips)).toarray() % 2
    return scipy.sparse.csr_array(0.5 * erased), *np.hsplit(flipped, [decoder.num_detectors])


@pytest.mark.parametrize("name", CASES)
def test_the_same_priors_in_every_shot_decode_as_a_model_that_states_them(name):
    decoder, rng = CircuitDecoder.load(CASES[name]), np.random.default_rng(0)
    untold = CircuitDecoder.load(CASES[name], unchecked=True)
    priors = symptoms(decoder.error_model)[0] * rng.lognormal(-0.5, 1, decoder.num_errors)
    likely = rng.random(len(priors)) < 0.02
    priors[likely] = 1 - priors[likely]
    stating = with_priors(decoder.error_model, priors)
    shots = 3000 if name == "windows" else 200  # near-ties are common there, and 200 shots cannot tell 2% from 3%
    events = shots_of(stating, shots)[0]
    expected = CircuitDecoder.load(stating).decode_details(events)
    found = decoder.decode_details(events, np.tile(priors, (shots, 1)))
    assert failures(found.observables, expected.observables) <= 0.02 * shots
    misfits = abs(np.log((1 - found.confidence) / (1 - expected.confidence)))
    # The ensemble's forecast of classes that it has not found follows the model's own lightest logical operator.
    by_classes_found = expected.confidence < 0.98 if "ensemble" in repr(decoder) else slice(None)
    assert np.median(misfits[by_classes_found]) < 0.2
    assert np.median(misfits) < 0.7
    assert failures(untold.decode_batch(events), expected.observables) > 0.1 * shots, "the priors must matter"


@pytest.mark.parametrize("name", CASES)
def test_told_of_erasures_it_fails_far_less_and_its_correction_explains_all(name):
    decoder = CircuitDecoder.load(CASES[name])
    assert ("windows" in repr(decoder)) == ("windows" in name)
    priors, events, flips = erasures(decoder, 300, 0.003 if "windows" in name else 0.01)
    predicted = decoder.decode_batch(events, priors)
    assert failures(predicted, flips) < 0.7 * failures(decoder.decode_batch(events), flips)
    table = scipy.sparse.csr_array(symptoms(decoder.error_model)[1], dtype=int)
    corrections = decoder.decode_to_errors(events[:100], priors[:100])
    assert np.array_equal(corrections @ table % 2, np.hstack([events, predicted])[:100])
    mixed = scipy.sparse.csr_array(priors.multiply(np.arange(300)[:, None] % 2))
    mixed.eliminate_zeros()
    alone = decoder.decode_details(events[::2]).confidence
    assert decoder.decode_details(events, mixed).confidence[::2] == pytest.approx(alone, abs=1e-5)


@pytest.mark.parametrize("name", ["surface", "colour", "windows"])
def test_one_error_in_both_bases_is_corrected_by_one_error(name):
    decoder = CircuitDecoder.load(CASES[name])
    table = symptoms(decoder.error_model)[1]
    widest = np.argsort(-table[:, :-1].sum(axis=1, dtype=int), kind="stable")[:1200:12]
    # One in each basis would do as well. Two common errors are sometimes likelier than a rare one.
    assert (decoder.decode_to_errors(table[widest, :-1]).sum(axis=1) == 1).mean() > 0.8


def test_among_erasures_the_control_weighs_and_elsewhere_the_network():
    decoder, engine = CircuitDecoder.load(CASES["surface"]), choose_model(None, CASES["surface"])
    priors, events, _ = erasures(decoder, 2000, 0.001)
    control = pipeline_for(engine.plan, network.control, 0)
    theirs = control(Shots(as_words(packed(events)), changes_of(priors, slice(None), str))).failure_probabilities
    is_same = np.isclose(1 - decoder.decode_details(events, priors).confidence, theirs, rtol=1e-6, atol=1e-11)
    has_erasures = np.diff(priors.indptr) > 0
    assert (is_same[has_erasures].all(), is_same[~has_erasures].all()) == (True, False)


def test_a_stream_takes_priors_at_once_or_with_their_detectors_and_refuses_them_late():
    decoder = CircuitDecoder.load(LONG)
    priors, events, _ = erasures(decoder, 30, 0.01)
    expected = decoder.decode_details(events, priors)
    firsts = symptoms(decoder.error_model)[1].argmax(axis=1)

    def beginning_in(start, stop):
        own = scipy.sparse.csr_array(priors.multiply((firsts >= start) & (firsts < stop)))
        own.eliminate_zeros()
        return own

    for told in (lambda k: None if k else priors, lambda k: priors, lambda k: beginning_in(k, k + 100)):
        stream = decoder.stream(30)
        for first in range(0, decoder.num_detectors, 100):
            stream.push(events[:, first : first + 100], told(first))
        assert all(map(np.allclose, stream.finish(), expected))
    stream = decoder.stream(30)
    stream.push(events[:, :1000])
    with pytest.raises(InputError, match=r"shot \d+: the prior of error \d+ comes too late"):
        stream.push(events[:, 1000:], beginning_in(500, 600))
    stream.push(events[:, 1000:])
    assert np.array_equal(stream.finish().observables, decoder.decode_batch(events))


def test_flip_probabilities_are_exact_on_a_small_model():
    lines = (
        "0.1) D0 L0",
        "0.2) D0 D1",
        "0.7) D1 L1",
        "0.05) D1 D2 L0 L2",
        "0.1) D2",
        "0.03) L1",
        "0.9) L2",
        "0.2) D0 L1",
    )
    model = stim.DetectorErrorModel("\n".join(f"error({line}" for line in lines))
    changed = np.array([0.3, 0.2, 0.1, 0.05, 0.6, 0.8, 0.25, 0.2])
    for priors, stating in ((None, model), (np.tile(changed, (8, 1)), with_priors(model, changed))):
        exact = posteriors(stating)
        expected = [sum(np.array(flips) * share for flips, share in own.items()) for own in exact.values()]
        assert CircuitDecoder.load(model).flip_probabilities(list(exact), priors) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("make", [lambda p: memory(d=5, p=3 * p), lambda p: colour_memory(5, 2, p)])
def test_each_of_two_patches_gets_its_own_flip_probability(make):
    noisy, quiet = (make(p).detector_error_model().flattened() for p in (0.004, 0.0003))
    shift = stim.DetectorErrorModel(f"shift_detectors {noisy.num_detectors}")
    both = noisy + shift + stim.DetectorErrorModel(str(quiet).replace("L0", "L1"))
    events, flips = shots_of(both, 4000)
    decoder = CircuitDecoder.load(both)
    flipping = decoder.flip_probabilities(events)
    claimed = np.minimum(flipping, 1 - flipping).sum(axis=0)
    assert ((flipping > 0.5) != flips).sum(axis=0)[0] == pytest.approx(claimed[0], rel=0.3)
    assert claimed[1] < 0.15 * claimed[0]
    assert failures(flipping > 0.5, decoder.decode_batch(events)) <= 10


def test_the_command_takes_priors_and_says_which_solver_it_chose(cli):
    CASES["surface"].to_file("circuit.stim")
    decoder = CircuitDecoder.load("circuit.stim")
    priors, events, _ = erasures(decoder, 600, 0.01)
    np.save("events.npy", events)
    scipy.sparse.save_npz("priors.npz", priors)
    command = "decode --circuit circuit.stim --in events.npy --out flips.npy --priors priors.npz"
    assert "600 shots by matching with a network, because its errors are edges" in cli(*command.split())[2]
    assert np.array_equal(np.load("flips.npy"), decoder.decode_batch(events, priors))
    priors.data[priors.indptr[400]] = np.nan
    scipy.sparse.save_npz("priors.npz", priors)
    assert "priors.npz: shot 400: the prior of error" in cli(*command.split())[2]


def test_priors_by_place_are_those_of_the_circuit_with_that_noise():
    circuit = memory(rounds=2).flattened()
    lines = str(circuit).splitlines()
    ticks = [k for k, line in enumerate(lines) if line == "TICK"]
    lines[ticks[2]] += "\nE(0.3) X10 Z9"
    lines[ticks[7]] += "\nY_ERROR(0.2) 10\nY_ERROR(0.9) 10"
    last = max(k for k, line in enumerate(lines) if line.startswith("M "))
    lines[last] = f"X_ERROR(0.4) {lines[last].split()[-1]}\n{lines[last]}"
    places = [("X10*Z9", 3), ("Y10", 8), ("Y10", 8), circuit.num_measurements - 1, ("Z1", 0)]
    decoder = CircuitDecoder.load(circuit)
    priors = decoder.priors_at(places, [[0] * 5, [0.3, 0.2, 0.9, 0.4, 0.5]])
    stated = symptoms(decoder.error_model)[0]
    found = with_priors(decoder.error_model, np.where(priors.toarray()[1], priors.toarray()[1], stated))
    wanted = stim.Circuit("\n".join(lines)).detector_error_model()
    parities = np.random.default_rng(0).integers(2, size=(circuit.num_detectors + 1, 50))
    one, other = (
        np.prod(1 - 2 * p[:, None] * (flips @ parities % 2), axis=0) for p, flips in map(symptoms, (found, wanted))
    )
    assert (priors[[0]].nnz, one) == (0, pytest.approx(other, rel=1e-4))
    for place, message in (
        (("X1", 99), "ticks run"),
        (("Q1", 1), "a place is"),
        (999, "measurements run"),
        (("X1*X19", 3), "no error"),
    ):
        with pytest.raises(InputError, match=message):
            decoder.priors_at([place], [[0.1]])
