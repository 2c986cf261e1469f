"""Raw measurements beside stim's converter, and analog ones beside enumeration and rounding."""

import dataclasses
import re

import numpy as np
import pytest
import stim
from circuit_cases import failures, memory
from scipy.special import expit, ndtri

from toric_dist import CircuitDecoder, InputError
from toric_dist.api.choice import choose_model
from toric_dist.api.decoding import Decoding
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.circuits.model.sure_readout import with_sure_readout

SWEPT = stim.Circuit(str(memory()).replace("TICK", "CX sweep[0] 1 sweep[1] 10\nTICK", 1))
RAW = SWEPT.compile_sampler(seed=0).sample(300)
SWEEP = np.random.default_rng(0).random((300, 2)) < 0.5


def with_readout(circuit, probability):
    return stim.Circuit(str(with_sure_readout(circuit)).replace("(1e-10)", f"({probability})"))


def analog_shots(circuit, shots, misread):
    """The probabilities that Gaussian readout gives, and the flips of the results as rounded."""
    results = with_sure_readout(circuit).compile_sampler(seed=0).sample(shots)
    spread = -1 / ndtri(misread)
    probabilities = expit(2 * np.random.default_rng(0).normal(2.0 * results - 1, spread) / spread**2)
    return probabilities, circuit.compile_m2d_converter().convert(
        measurements=probabilities > 0.5, separate_observables=True
    )[1]


def test_measurements_are_decoded_as_the_events_that_stim_makes_of_them(cli):
    decoder = CircuitDecoder.load(SWEPT)
    events = SWEPT.compile_m2d_converter().convert(measurements=RAW, sweep_bits=SWEEP, append_observables=False)
    expected = decoder.decode_details(events)
    for results in (RAW, RAW.astype(np.int64), RAW.astype(np.float32)):
        assert all(map(np.array_equal, decoder.decode_measurements(results, SWEEP), expected))
    SWEPT.to_file("circuit.stim")
    stim.write_shot_data_file(data=RAW, path="raw.b8", format="b8", num_measurements=RAW.shape[1])
    np.savetxt("sweep.csv", SWEEP, "%d", ",")
    out = cli("decode", "--circuit", "circuit.stim", "--measurements", "raw.b8", "--sweep", "sweep.csv")[1]
    assert list(map(int, out.split())) == expected.observables[:, 0].tolist()


def test_a_float_replaces_the_measurements_own_flip_and_all_other_noise_stays():
    checks = "DETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    decoder = CircuitDecoder.load(stim.Circuit(f"X_ERROR(0.05) 0 1 2\nM(0.3) 0 1 2\n{checks}"))
    probabilities = np.random.default_rng(0).beta(0.3, 0.3, (400, 3)).clip(1e-6, 1 - 1e-6)
    was_one = (0.95 * probabilities + 0.05 * (1 - probabilities)).prod(axis=1)
    was_one /= was_one + (0.05 * probabilities + 0.95 * (1 - probabilities)).prod(axis=1)
    flipped = np.where(probabilities[:, 2] > 0.5, 1 - was_one, was_one)
    predicted, confidence = decoder.decode_measurements(probabilities)
    ours = np.where(predicted[:, 0], confidence, 1 - confidence)
    assert ours == pytest.approx(flipped, abs=0.05)


@pytest.mark.parametrize(
    ("circuit", "shots"),
    [
        (memory(p=0.002), 10_000),
        (memory(rounds=120, p=0.0005), 2000),
        (colour_memory(5, 3, 0.001).with_inlined_feedback(), 3000),
    ],
    ids=["surface", "windows", "colour"],
)
def test_analog_readout_halves_the_failures_and_keeps_the_confidence_honest(circuit, shots):
    decoder = CircuitDecoder.load(with_readout(circuit, 0.04))
    probabilities, flips = analog_shots(circuit, shots, 0.04)
    predicted, confidence = decoder.decode_measurements(probabilities)
    assert failures(predicted, flips) < 0.5 * failures(
        decoder.decode_measurements(probabilities > 0.5).observables, flips
    )
    assert failures(predicted, flips) == pytest.approx((1 - confidence).sum(), rel=0.5, abs=6)


def test_a_result_that_is_fed_back_is_misread_with_its_consequences():
    checks = "DETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-2]"
    circuit = stim.Circuit(f"M(0.01) 0\nCX rec[-1] 1 rec[-1] 2\nX_ERROR(0.1) 2\nM(0.01) 1 2\n{checks}")
    predicted = CircuitDecoder.load(circuit).decode_measurements([[0.6, 1, 1], [0.999, 1, 1]]).observables
    assert predicted.tolist() == [[1], [0]]


def test_a_result_that_only_an_observable_reads_lowers_the_confidence_by_its_own_doubt():
    decoder = CircuitDecoder.load(stim.Circuit("M(0.3) 0 1 2\nDETECTOR rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-1] rec[-2]"))
    confidence = decoder.decode_measurements([[0.1, 0.2, 0], [0.1, 0.9, 0.25]]).confidence
    assert confidence == pytest.approx([0.8, 0.9 * 0.75 + 0.1 * 0.25])


def test_a_fitted_model_keeps_its_fit_under_analog_readout_and_loses_only_the_readouts_share():
    checks = "DETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    circuit = stim.Circuit(f"X_ERROR(0.01) 0 1\nM(0.01) 0 1\n{checks}")
    fitted = stim.DetectorErrorModel("error(0.02) D0\nerror(0.4) D0 L0")
    choice = choose_model(None, circuit)
    choice = dataclasses.replace(
        choice, model=choice.model._replace(error_model=fitted), source=fitted, error_model=fitted
    )
    [flips], [confidence] = CircuitDecoder(Decoding(choice, 0, "cpu")).decode_measurements([[1e-9, 1 - 1e-9]])
    first, second = np.array([0.02, 0.4]) * 0.01 / 0.0198
    assert (flips[0], confidence / (1 - confidence)) == (1, pytest.approx(second / (1 - second) * (1 - first) / first))


def test_a_npy_file_carries_floats(cli):
    circuit = memory(p=0.01)
    circuit.to_file("circuit.stim")
    probabilities = analog_shots(circuit, 3000, 0.05)[0].astype(np.float32)
    np.save("soft.npy", probabilities)
    code, _, err = cli(
        "decode", "--circuit", "circuit.stim", "--measurements", "soft.npy", "--out", "flips.npy", "--workers", 2
    )
    assert (code, "warning" in err) == (0, False)
    assert np.array_equal(
        np.load("flips.npy"), CircuitDecoder.load(circuit).decode_measurements(probabilities).observables
    )


@pytest.mark.parametrize(
    ("results", "sweep", "message"),
    [
        (np.where(RAW, np.nan, 0.1), SWEEP, "shot 0: measurement .* is nan"),
        (2.5 * RAW - 1.2, SWEEP, "voltages or log odds"),
        (RAW[:, :24], SWEEP, "look like detection events"),
        (RAW, None, "2 sweep bits: give each shot's with sweep_bits"),
        (RAW, SWEEP[:7], "300 shots of measurements, and 7"),
        (3 * RAW, SWEEP, "only 0 and 1"),
    ],
)
def test_bad_measurements_are_refused_with_the_cause(results, sweep, message):
    with pytest.raises(InputError, match=message):
        CircuitDecoder.load(SWEPT).decode_measurements(results, sweep)


def test_an_error_model_cannot_convert():
    with pytest.raises(InputError, match="takes the stim circuit"):
        CircuitDecoder.load(SWEPT.detector_error_model()).decode_measurements(RAW, SWEEP)


@pytest.mark.parametrize("code", ["surface_code:rotated_memory_z", "surface_code:rotated_memory_x"])
def test_readout_noise_counts_once_however_the_circuit_states_it(code):
    others = {"after_clifford_depolarization": 0.002, "after_reset_flip_probability": 0.002}
    clean, by_errors = (
        stim.Circuit.generated(code, distance=3, rounds=4, before_measure_flip_probability=p, **others)
        for p in (0, 0.04)
    )
    by_arguments = stim.Circuit(re.sub(r"^(\s*M[RX]?) ", r"\1(0.04) ", str(clean), flags=re.M))
    probabilities = analog_shots(clean, 1000, 0.04)[0]
    ours, expected = (CircuitDecoder.load(own).decode_measurements(probabilities) for own in (by_errors, by_arguments))
    assert np.array_equal(ours.observables, expected.observables)
    assert ours.confidence == pytest.approx(expected.confidence, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("X_ERROR(0.1) 0\nM 0\nR 0\nM 0", 0),
        ("X_ERROR(0.1) 0\nM 0\nCX 0 1", 1),
        ("REPEAT 2 {\nH 0\nX_ERROR(0.1) 0\nM 0\n}", 1),
        ("X_ERROR(0.1) 0\nMX 0", 1),
        ("X_ERROR(0.1) 0\nM(0.1) 0", 1),
        ("X_ERROR(0.1) 0\nH 0\nM 0", 1),
        ("X_ERROR(0.1) 0 0\nMR 0", 1),
    ],
)
def test_an_error_before_a_measurement_stays_unless_it_is_only_a_misreading(text, kept):
    assert re.findall(r"X_ERROR\(0.1\) (.*)", str(with_sure_readout(stim.Circuit(text)))) == ["0"] * kept
