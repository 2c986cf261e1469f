"""Heralds, beside enumeration of the channel that the circuit states."""

import itertools

import numpy as np
import pytest
import stim
from circuit_cases import INPUTS, failures, shots_of, symptoms
from hypothesis import given
from hypothesis import strategies as st

from toric_dist import CircuitDecoder
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.heralds import Heralds, conditional_priors

ERASURE = stim.Circuit.from_file(INPUTS / "pure_erasure.stim")


def repetition(channel, *, reported=True):
    heralds = "".join(f"DETECTOR rec[-{k}]\n" for k in range(3, 0, -1)) * reported
    checks = "DETECTOR rec[-3] rec[-2]\nDETECTOR rec[-2] rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-3]"
    return stim.Circuit(f"{channel} 0 1 2\n{heralds}X_ERROR(0.02) 0 1 2\nM 0 1 2\n{checks}")


@pytest.mark.parametrize(
    "channel", [(0.05,) * 4, (0.2, 0.01, 0.01, 0.03), (0, 0.2, 0, 0), (0.01, 0.1, 0.1, 0), (0.3, 0, 0, 0)]
)
def test_any_bias_and_false_alarms_give_the_exact_posterior(channel):
    decoder = CircuitDecoder.load(repetition(f"HERALDED_PAULI_CHANNEL_1{channel}"))
    given_herald = (channel[1] + channel[2]) / sum(channel)
    for heralds, checks in itertools.product(itertools.product((0, 1), repeat=3), itertools.product((0, 1), repeat=2)):
        flipping = np.array(heralds) * given_herald * 0.96 + 0.02
        unflipped = np.cumsum([0, *checks]) % 2
        against, in_favour = (np.where(bits, flipping, 1 - flipping).prod() for bits in (unflipped, 1 - unflipped))
        [[found]] = decoder.flip_probabilities([heralds + checks])
        assert found == pytest.approx(in_favour / (in_favour + against), abs=1e-4)


@given(st.lists(st.floats(0.001, 0.3), min_size=4, max_size=4), st.booleans(), st.booleans())
def test_conditional_priors_are_called_exact_only_when_they_are(priors, is_declared, has_fired):
    def distribution(own, parity=None):
        joint = np.zeros(4)
        for struck in map(np.array, itertools.product((0, 1), repeat=4)):
            if parity in (None, struck.sum() % 2):
                joint[np.bitwise_xor.reduce(struck * np.arange(4))] += np.where(struck, own, 1 - own).prod()
        return joint / joint.sum()

    priors = np.array(priors)
    heralds = Heralds(np.zeros(1, int), np.arange(4)[None], np.array([is_declared]))
    [after], [is_exact] = conditional_priors(heralds, priors[None], has_fired)
    declared = priors / priors.sum() if has_fired else np.eye(4)[0]
    expected = declared if is_declared else distribution(priors, has_fired)
    assert is_exact == np.allclose(distribution(after), expected, atol=1e-8)
    parts = [[0, 1, 0, 1], [0, 0, 1, 1]]
    assert parts @ distribution(after) == pytest.approx(parts @ expected, abs=1e-6)


def test_a_bare_model_keeps_its_erasures_and_a_correction_explains_the_heralds_too():
    bare = ERASURE.detector_error_model(approximate_disjoint_errors=True)
    events, flips = shots_of(ERASURE, 2000)
    declared, inferred = CircuitDecoder.load(ERASURE), CircuitDecoder.load(bare)
    assert ("read from the circuit" in repr(declared), "49 detectors act as heralds" in repr(inferred)) == (True, True)
    assert failures(inferred.decode_batch(events), flips) < 1.3 * failures(declared.decode_batch(events), flips)
    flipped = declared.decode_to_errors(events[:200]).astype(int) @ symptoms(declared.error_model)[1] % 2
    assert np.array_equal(flipped, np.hstack([events[:200], declared.decode_batch(events[:200])]))


def test_a_plain_colour_code_keeps_its_distance_though_its_corners_look_like_heralds():
    sites = [(a, b) for a in range(16) for b in range(16 - a)]
    qubits = [site for site in sites if (site[0] - site[1]) % 3 != 1]
    faces = [site for site in sites if site not in qubits]
    steps = {(1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1)}
    targets = [
        [f"D{k}" for k, (a, b) in enumerate(faces) if (x - a, y - b) in steps] + ["L0"] * (y == 0) for x, y in qubits
    ]
    model = stim.DetectorErrorModel("\n".join(f"error(0.001) {' '.join(own)}" for own in targets))
    assert len(ErrorModel.of(model).heralds.detectors)
    near_a_corner = [k for k, (x, y) in enumerate(qubits) if x >= 11]
    table = symptoms(model)[1]
    flipped = np.array([table[list(own)].sum(axis=0) % 2 for own in itertools.combinations(near_a_corner, 4)])
    assert failures(CircuitDecoder.load(model).decode_batch(flipped[:, :-1]), flipped[:, -1:]) == 0


def test_priors_for_a_heralds_errors_are_those_from_before_it_was_seen():
    decoder, biased = (
        CircuitDecoder.load(repetition(f"HERALDED_PAULI_CHANNEL_1({i}, 0.1, 0, 0)")) for i in (0.1, 0.01)
    )
    events = list(itertools.product((0, 1), repeat=5))
    priors = np.tile(symptoms(biased.error_model)[0], (32, 1))
    assert decoder.flip_probabilities(events, priors) == pytest.approx(biased.flip_probabilities(events), abs=1e-6)


def test_a_herald_that_no_detector_reports_draws_a_warning(capsys):
    CircuitDecoder.load(repetition("HERALDED_ERASE(0.1)"))
    assert "warning" not in capsys.readouterr().err
    looped = stim.Circuit("REPEAT 1000 {\nHERALDED_ERASE(0.001) 0 1\nDETECTOR rec[-1]\n}")
    CircuitDecoder.load(looped + repetition("HERALDED_ERASE(0.1)", reported=False))
    assert "no DETECTOR reports 1,003 of the circuit's heralds" in capsys.readouterr().err
