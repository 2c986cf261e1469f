import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import reference
import sinter
import stim

import toric_dist
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.lattice.recognition import recognise


def model_of(circuit):
    return circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)


@pytest.mark.parametrize("d", [3, 4])
def test_the_circuit_measures_our_syndrome_and_observables(d):
    before, _, after = str(toric_dist.stim_circuit(d=d, p=0.1)).split("TICK")
    for error in reference.random_errors(d, 0.3, 5):
        x, z = (" ".join(map(str, np.flatnonzero(part))) for part in error.reshape(2, -1))
        sampler = stim.Circuit(f"{before}X_ERROR(1) {x}\nZ_ERROR(1) {z}{after}").compile_detector_sampler()
        events, observables = sampler.sample(1, separate_observables=True)
        assert np.array_equal(events, reference.syndromes(error[None]))
        assert np.array_equal(observables, reference.observables(error[None]))


@pytest.mark.parametrize("noise", ["depolarizing", "bit-flip", "biased:0.8"])
def test_the_experiment_is_read_back_from_its_error_model(noise):
    found = recognise(model_of(toric_dist.stim_circuit(d=4, p=0.03, noise=noise)))
    shares, expected = Noise.named(found.noise), Noise.named(noise)
    assert (found.d, found.p) == (4, pytest.approx(0.03, rel=0.02))
    assert (shares.x, shares.y, shares.z) == pytest.approx((expected.x, expected.y, expected.z), abs=0.01)


def test_detectors_are_matched_by_their_coordinates():
    lines = str(toric_dist.stim_circuit(d=5, p=0.1)).splitlines()
    detectors = [line for line in lines if line.startswith("DETECTOR")]
    order = np.random.default_rng(0).permutation(50)
    circuit = stim.Circuit("\n".join([line for line in lines if line not in detectors] + [detectors[k] for k in order]))
    compiled = toric_dist.sinter_decoders()["toric-dist"].compile_decoder_for_dem(dem=model_of(circuit))
    syndromes = reference.syndromes(reference.random_errors(5, 0.1, 50))
    packed = compiled.decode_shots_bit_packed(
        bit_packed_detection_event_data=np.packbits(syndromes[:, order], axis=1, bitorder="little")
    )
    expected = toric_dist.Decoder.load(d=5).predict_observables(syndromes)
    assert np.array_equal(np.unpackbits(packed, axis=1, count=4, bitorder="little"), expected)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda text: str(stim.Circuit.generated("repetition_code:memory", distance=3, rounds=2)), "6 detectors"),
        (lambda text: re.sub(r"DETECTOR\(.*?\)", "DETECTOR", text), "coordinates"),
        (lambda text: text.rpartition("OBSERVABLE")[0], "3 observables"),
        (lambda text: text.replace("E(0)", "E(9)").replace("E(1)", "E(0)").replace("E(9)", "E(1)"), "observables"),
        (lambda text: text.replace("MPP", "MPP(0.01)"), "not X, Y or Z on one qubit"),
        (lambda text: text.replace("TICK", "X_ERROR(0.2) 4", 1), "differ from qubit to qubit"),
        (lambda text: text.replace("DEPOLARIZE1", "Y_ERROR"), "neither"),
    ],
)
def test_a_toric_model_refuses_any_other_error_model_with_the_reason(change, reason):
    model = stim.Circuit(change(str(toric_dist.stim_circuit(d=3, p=0.1)))).detector_error_model()
    with pytest.raises(toric_dist.InputError, match=reason):
        toric_dist.sinter_decoders("depolarizing")["toric-dist"].compile_decoder_for_dem(dem=model)


def test_a_constant_time_is_still_code_capacity_and_independent_x_and_z_are_decoded():
    text = str(toric_dist.stim_circuit(d=3, p=0.1))
    assert recognise(model_of(stim.Circuit(re.sub(r"(DETECTOR\(.*?)\)", r"\1, 7)", text)))).d == 3
    circuit = stim.Circuit(re.sub(r"DEPOLARIZE1\(0.1\)(.*)", r"X_ERROR(0.03)\1\nZ_ERROR(0.03)\1", text))
    events, flips = circuit.compile_detector_sampler(seed=0).sample(2000, separate_observables=True, bit_packed=True)
    compiled = toric_dist.sinter_decoders()["toric-dist"].compile_decoder_for_dem(dem=model_of(circuit))
    assert (compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events) == flips).mean() > 0.93


def test_a_least_confidence_turns_doubtful_shots_into_discards():
    circuit = toric_dist.stim_circuit(d=3, p=0.007, noise="circuit")
    task = sinter.Task(circuit=circuit, decoder="ours", detector_error_model=model_of(circuit))
    decoders = toric_dist.sinter_decoders(min_confidence=0.9)
    assert decoders["toric-dist-confidence-0.9"] == decoders["toric-dist"]
    [stats] = sinter.collect(
        num_workers=1, tasks=[task], max_shots=5000, custom_decoders={"ours": decoders["toric-dist"]}
    )
    confidence = toric_dist.CircuitDecoder.load(circuit).decode_details(
        circuit.compile_detector_sampler(seed=0).sample(5000)
    )[1]
    assert stats.discards / stats.shots == pytest.approx((confidence < 0.9).mean(), abs=0.05)
    assert stats.errors / (stats.shots - stats.discards) < 0.04


def test_the_package_can_be_listed_without_sinter():
    script = "import sys, pydoc; sys.modules['sinter'] = None; from toric_dist import *; pydoc.render_doc('toric_dist')"
    done = subprocess.run(
        [sys.executable, "-c", f"{script}; print('listed'); sinter_decoders()"], capture_output=True, text=True
    )
    assert (done.stdout, "needs the sinter extra" in done.stderr) == ("listed\n", True)


def test_sinter_collects_with_two_workers(cli):
    assert cli("circuit", "--d", 5, "--p", 0.15, "--out", "code.stim")[0] == 0
    assert cli("circuit", "--d", 3, "--p", 0.007, "--rounds", 3, "--out", "memory.stim")[0] == 0
    assert cli("circuit", "--d", 3, "--p", 0, "--rounds", 3, "--out", "ideal.stim")[0] == 0
    command = "collect --circuits code.stim memory.stim ideal.stim --decoders toric-dist pymatching --processes 2"
    command += " --custom_decoders_module_function toric_dist:sinter_decoders --save_resume_filepath stats.csv"
    command += " --max_shots 20000 --quiet"
    subprocess.run([Path(sys.executable).with_name("sinter"), *command.split()], check=True, timeout=300)
    stats = sinter.read_stats_from_csv_files("stats.csv")
    rates = {(stat.json_metadata["path"], stat.decoder): 1 - stat.errors / stat.shots for stat in stats}
    # sinter takes no seed
    assert [rates["code.stim", name] for name in ("toric-dist", "pymatching")] == pytest.approx(
        [0.735, 0.618], abs=0.02
    )
    assert 1 - rates["memory.stim", "toric-dist"] < 0.9 * (1 - rates["memory.stim", "pymatching"])
    assert rates["ideal.stim", "toric-dist"] == 1
