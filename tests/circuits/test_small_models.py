"""Every valid error model, beside enumeration."""

import numpy as np
import pytest
import stim
from circuit_cases import INPUTS, joint_chances
from hypothesis import given, settings
from hypothesis import strategies as st

from toric_dist import CircuitDecoder

PARTS = st.tuples(st.lists(st.integers(0, 5), max_size=3), st.lists(st.integers(0, 1), max_size=1)).filter(any)
ERRORS = st.tuples(st.floats(0.005, 0.2), st.lists(PARTS, min_size=1, max_size=3))


def rates_of(model):
    """Our failure rate, the one that our confidence claims, and the optimum."""
    joint = joint_chances(model)
    shots = np.flatnonzero(joint.any(axis=0))
    predicted, confidence = CircuitDecoder.load(model).decode_details(
        shots[:, None] >> np.arange(model.num_detectors) & 1
    )
    classes = predicted @ (1 << np.arange(model.num_observables))
    return 1 - joint[classes, shots].sum(), (1 - confidence) @ joint[:, shots].sum(axis=0), 1 - joint.max(axis=0).sum()


@given(st.lists(ERRORS, min_size=1, max_size=10))
@settings(max_examples=300)
def test_parts_that_overlap_repeat_or_hold_only_an_observable_are_decoded_near_the_optimum(errors):
    def text(part):
        return " ".join([*(f"D{k}" for k in part[0]), *(f"L{k}" for k in part[1])])

    lines = [f"error({chance}) {' ^ '.join(map(text, parts))}" for chance, parts in errors]
    ours, _, optimum = rates_of(stim.DetectorErrorModel("\n".join([*lines, "detector D5", "logical_observable L1"])))
    assert ours <= 1.5 * optimum + 1e-12


@pytest.mark.parametrize(
    "text",
    [
        (INPUTS / "cancelling.dem").read_text(),
        (INPUTS / "part_without_detector.dem").read_text(),
        "error(0.1) D0 D1 ^ L0\nerror(0.1) D0",
        "error(0.1) D0 D1 D2 L0\nerror(0.1) D0 D1\nerror(0.02) D2",
    ],
)
def test_an_error_is_the_sum_of_its_parts(text):
    ours, claimed, optimum = rates_of(stim.DetectorErrorModel(text))
    assert ours == pytest.approx(optimum, abs=1e-9)
    assert claimed >= 0.7 * ours


def test_parts_that_cancel_leave_no_detector():
    assert CircuitDecoder.load(INPUTS / "cancelling.dem").decode([1, 0, 1, 1]).tolist() == [0]


def test_hundreds_of_observables_keep_their_places():
    lines = [f"error(0.1) D{k} L{k} L{299 - k}\nerror(0.01) D{k}" for k in range(150)]
    events = np.random.default_rng(0).random((50, 150)) < 0.02
    predicted = CircuitDecoder.load(stim.DetectorErrorModel("\n".join(lines))).decode_batch(events)
    assert np.array_equal(predicted, np.hstack([events, events[:, ::-1]]))
