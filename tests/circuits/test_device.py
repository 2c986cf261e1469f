"""A simulated device with planted faults, whose circuit does not know of them."""

import re
from pathlib import Path

import numpy as np
import pymatching
import pytest
import stim
from circuit_cases import correlated, failures, memory, shots_of, symptoms

import toric_dist
from toric_dist import CircuitDecoder, InputError
from toric_dist.api.tasks import task_for
from toric_dist.circuits.device.files import RecordedFiles
from toric_dist.circuits.device.models import DeviceModels, fit_device, prior_of
from toric_dist.circuits.device.recording import read_recording
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.circuits.model.timeline import timeline_of
from toric_dist.circuits.solvers.weighing.model_file import load_circuit_model
from toric_dist.storage.shots.packing import packed

CIRCUIT = memory(d=5, rounds=4, p=0.003)
QUBITS = "1 3 5 7 9 12 14 16 18 20 23 25 27 29 31 34 36 38 40 42 45 47 49 51 53"
IDLING = f"DEPOLARIZE1(0.003) {QUBITS}"
BAD_QUBIT = "X_ERROR(0.08) 27"
CROSSTALK = "E(0.04) X14 X40"
DEVICE = stim.Circuit(str(CIRCUIT).replace(IDLING, f"{IDLING}\n{BAD_QUBIT}\n{CROSSTALK}"))
EVENTS, FLIPS = shots_of(DEVICE, 20_000)
QUICK = {"serial": True, "updates": 6, "envs": 128, "warm_up": 128, "batch_size": 32, "probe_shots": 0}


def probabilities_of(model):
    merged = {}
    for probability, flips in zip(*symptoms(model), strict=True):
        merged[flips.tobytes()] = probability + merged.get(flips.tobytes(), 0) * (1 - 2 * probability)
    return merged


def write(name, bits):
    stim.write_shot_data_file(data=bits, path=name, format=name.split(".")[-1], num_measurements=bits.shape[1])
    return name


def train(out="run", shots=4000, **settings):
    CIRCUIT.to_file("circuit.stim")
    files = {"recorded": write("events.b8", EVENTS[:shots]), "recorded_obs": write("flips.01", FLIPS[:shots])}
    return toric_dist.train(out, circuit="circuit.stim", **QUICK | files | settings)


@pytest.mark.parametrize("circuit", [CIRCUIT, CIRCUIT.without_noise()])
def test_the_fit_finds_a_bad_qubit_and_a_correlated_pair_and_decoding_gains(circuit):
    assert DEVICE != CIRCUIT
    models = fit_device(prior_of(circuit), packed(EVENTS))
    stated, true, fitted = map(
        probabilities_of, (CIRCUIT.detector_error_model(), DEVICE.detector_error_model(), models.fitted)
    )
    faults = [key for key in true if true[key] > stated.get(key, 0) + 0.03]
    assert (len(faults), len(true) - len(stated)) == (8, 4)
    assert [fitted.get(key, 0) for key in faults] == pytest.approx([true[key] for key in faults], rel=0.2)
    assert sum(fitted[key] for key in fitted.keys() - true.keys()) < 0.05
    assert np.median([abs(np.log(fitted[key] / true[key])) for key in true if key in fitted]) < 0.25

    events, flips = shots_of(DEVICE, 15_000, seed=1)
    before, after = (CircuitDecoder.load(circuit=each).decode_batch(events) for each in (CIRCUIT, models.tempered))
    assert failures(after, flips) < 0.7 * failures(before, flips)
    assert failures(correlated(models.fitted, events), flips) < 0.8 * failures(correlated(CIRCUIT, events), flips)


def test_a_device_that_is_its_circuit_gains_no_errors_and_few_shots_leave_the_prior():
    models = fit_device(prior_of(CIRCUIT), packed(shots_of(CIRCUIT, 1000)[0]))
    stated, fitted = probabilities_of(CIRCUIT.detector_error_model()), probabilities_of(models.fitted)
    assert not models.added
    assert np.quantile([abs(np.log(fitted[key] / stated[key])) for key in stated], 0.9) < 0.4


def test_rounds_are_found_without_coordinates():
    model = memory(rounds=12).detector_error_model(decompose_errors=True).flattened()
    bare = stim.DetectorErrorModel("\n".join(str(line) for line in model if line.type == "error"))
    stated, found = (timeline_of(prior_of(each)).places[12:-12] for each in (model, bare))
    assert len(set(zip(stated, found, strict=True))) == len(set(found)) == 8


def test_a_run_leaves_its_fit_is_never_behind_its_control_and_knows_its_shots(cli):
    train(learning_rate=1, ramp_updates=1, recorded_from=0)  # a rate that ruins the network
    held_back = CircuitDecoder.load("run").history["held_back"]
    assert (held_back["shots"], held_back["failures"] <= held_back["control"]) == (600, True)
    assert pymatching.Matching.from_detector_error_model_file("run/fitted.dem").num_detectors == CIRCUIT.num_detectors
    assert Path("run/device.png").stat().st_size > 10_000
    same = CircuitDecoder.load("run", circuit="circuit.stim").decode_details(EVENTS[:200])
    assert np.array_equal(same.confidence, CircuitDecoder.load("run").decode_details(EVENTS[:200]).confidence)

    for shots, is_known in ((slice(0, 4000, 2), True), (slice(3400, 5400), True), (slice(5000, 7000), False)):
        files = ("--recorded", write("test.r8", EVENTS[shots]), "--recorded-obs", write("test.01", FLIPS[shots]))
        code, out, err = cli("eval", "run", *files, "--rounds", 4)
        assert (code, "2,000" in out and "a round" in out, "was trained on" in err) == (
            2 * is_known,
            not is_known,
            is_known,
        )
    assert toric_dist.train("run", resume=True, updates=7).updates == 7
    write("flips.01", ~FLIPS[:4000])
    with pytest.raises(InputError, match=r"flips\.01 has changed"):
        toric_dist.train("run", resume=True, updates=8)


def test_bursts_are_set_aside_and_spoil_nothing(capsys):
    events, flips = shots_of(CIRCUIT, 6000)
    events[::40], flips[::40] = shots_of(memory(d=5, rounds=4, p=0.1), 150)
    CIRCUIT.to_file("circuit.stim")
    toric_dist.train(
        "run", circuit="circuit.stim", recorded=write("e.b8", events), recorded_obs=write("f.01", flips), **QUICK
    )
    assert int(re.search(r"set aside (\d+)", capsys.readouterr().err)[1]) == pytest.approx(150, abs=8)
    fitted = probabilities_of(stim.DetectorErrorModel.from_file("run/fitted.dem"))
    assert fitted.keys() == probabilities_of(CIRCUIT.detector_error_model()).keys()
    train("honest")
    assert "set aside" not in capsys.readouterr().err


def test_a_fit_that_is_worse_than_the_circuit_is_not_handed_back(monkeypatch, capsys):
    def spoiled(prior, events, gates):
        wrong = stim.DetectorErrorModel(re.sub(r"error\(.*\)(.* L0)", r"error(0.4)\1", str(prior.dem)))
        return DeviceModels(wrong, wrong, [])

    monkeypatch.setattr("toric_dist.circuits.training.device_task.fit_device", spoiled)
    train()
    assert "keeps the circuit's own noise" in capsys.readouterr().err
    ours, untrained = (CircuitDecoder.load(each).decode_batch(EVENTS[:2000]) for each in ("run", CIRCUIT))
    assert np.array_equal(ours, untrained)
    toric_dist.evaluate("run", shots=10)
    assert "simulated" in capsys.readouterr().err


def test_a_device_that_cannot_be_matched_is_fitted_too():
    circuit = colour_memory(5, 3, 0.001)
    device = stim.Circuit(str(circuit).replace("TICK", "X_ERROR(0.03) 7 9 12\nTICK"))
    circuit.to_file("colour.stim")
    (events, flips), (later, truth) = (shots_of(device, 4000, seed) for seed in (0, 1))
    toric_dist.train(
        "run", circuit="colour.stim", recorded=write("e.b8", events), recorded_obs=write("f.01", flips), **QUICK
    )
    trained, untrained = (failures(CircuitDecoder.load(each).decode_batch(later), truth) for each in ("run", circuit))
    assert trained < 0.7 * untrained


def test_a_devices_model_takes_analog_readout():
    train()
    raw, rng = DEVICE.compile_sampler(seed=1).sample(6000), np.random.default_rng(0)
    misread = rng.random(raw.shape) < 0.03
    raw ^= misread
    doubts = np.where(misread | (rng.random(raw.shape) < 0.03), 0.49, 1e-4)
    flips = CIRCUIT.compile_m2d_converter().convert(measurements=raw, separate_observables=True)[1]
    soft, hard = (
        CircuitDecoder.load("run").decode_measurements(each).observables for each in (np.abs(raw - doubts), raw)
    )
    assert failures(soft, flips) < 0.6 * failures(hard, flips)


def test_training_draws_every_recorded_shot_but_those_held_back_and_needs_no_labels():
    from toric_dist.api.config import Request
    from toric_dist.storage.run_folder import RunFolder

    run = train(shots=1000, held_back=0.3, recorded_from=0.5)
    task, rng = (
        task_for(Request(config=run.path / "config.toml").settings(), RunFolder(run.path)),
        np.random.default_rng(0),
    )
    recorded, held = ({row.tobytes() for row in rows} for rows in (packed(EVENTS[:1000]), packed(EVENTS[:900:3])))
    kept = {row.tobytes() for row in np.delete(packed(EVENTS[:1000]), np.s_[:900:3], axis=0)}
    assert {row.tobytes() for row in task.draw(20_000, 0.5, rng)[1].events} == kept
    assert {row.tobytes() for row in task.probed()[0].shots.events} == held
    assert len({row.tobytes() for row in task.draw(500, 0.4, rng)[1].events} - recorded) > 300
    unlabelled = load_circuit_model(train("other", shots=1000, recorded_obs="").path / "model.safetensors")
    assert (unlabelled.error_model, "held_back" in unlabelled.history) == (task.error_model, False)


def test_measurements_with_sweep_bits_and_appended_observables_give_the_same_recording():
    circuit = stim.Circuit(str(memory()).replace("TICK", "CX sweep[0] 1 sweep[1] 3\nTICK", 1))
    sweep = np.random.default_rng(0).random((300, 2)) < 0.5
    raw = circuit.compile_sampler(seed=0).sample(300)
    sweep[:, 0] = sweep[:, 1] = sweep[:, 0] & (np.arange(300) < 30)
    both = circuit.compile_m2d_converter().convert(measurements=raw, sweep_bits=sweep, append_observables=True)
    for files in (
        RecordedFiles(measurements=write("raw.b8", raw), sweep=write("sweep.01", sweep)),
        RecordedFiles(write("both.b8", both)),
        RecordedFiles(write("both.01", both)),
        RecordedFiles(write("both.r8", both), "both.r8"),
    ):
        events, classes, _ = read_recording(files, circuit, prior_of(circuit))
        assert np.array_equal(events, packed(both[:, :-1]))
        assert np.array_equal(classes, both[:, -1])


@pytest.mark.parametrize(
    ("events", "flips", "message"),
    [
        (EVENTS[:2000], FLIPS[:1999], "2,000 shots, and flips.01 has 1,999"),
        (EVENTS[:2000, :-3], FLIPS[:2000], "expected 96 bits, found 93"),
        (
            DEVICE.compile_sampler(seed=0).sample(2000)[:, :96] ^ (np.random.default_rng(0).random((2000, 96)) < 0.3),
            FLIPS[:2000],
            "half the time",
        ),
        (EVENTS[:500], FLIPS[:500], "too few"),
    ],
)
def test_bad_recordings_are_refused_before_anything_is_written(events, flips, message):
    CIRCUIT.to_file("circuit.stim")
    with pytest.raises(InputError, match=message):
        toric_dist.train(
            "run", circuit="circuit.stim", recorded=write("events.01", events), recorded_obs=write("flips.01", flips)
        )
    assert not Path("run").exists()


def test_a_device_with_a_dead_qubit_is_still_matched():
    device = stim.Circuit(str(CIRCUIT).replace(IDLING, f"{IDLING}\nDEPOLARIZE1(0.75) 27"))
    events, flips = shots_of(device, 6000)
    CIRCUIT.to_file("circuit.stim")
    toric_dist.train("run", circuit="circuit.stim", recorded=write("e.b8", events[:3000]), **QUICK)
    trained, told = (CircuitDecoder.load(own) for own in ("run", device))
    assert "matching" in repr(trained)
    assert failures(trained.decode_batch(events[3000:]), flips[3000:]) < 1.3 * failures(
        told.decode_batch(events[3000:]), flips[3000:]
    )
