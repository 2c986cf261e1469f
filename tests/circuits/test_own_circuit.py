"""A model knows its circuit by its contents, wherever it is loaded."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import stim
from circuit_cases import failures, memory, shots_of

import toric_dist
from toric_dist import CircuitDecoder, InputError
from toric_dist.storage import model_file
from toric_dist.storage.shots.packing import packed

Z, X = (memory(f"surface_code:rotated_memory_{basis}", p=0.002) for basis in "zx")
RAW = Z.compile_sampler(seed=0).sample(5000)
EVENTS, FLIPS = Z.compile_m2d_converter().convert(measurements=RAW, separate_observables=True)
QUICK = {"serial": True, "updates": 2, "warm_up": 32, "envs": 64, "batch_size": 8, "probe_shots": 0}


@pytest.fixture(scope="module", params=["device", "circuit", "error model"])
def run(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        Path("circuit.stim").write_text(str(Z.detector_error_model() if request.param == "error model" else Z))
        np.save("shots.npy", np.hstack(shots_of(Z, 4000, seed=1)))
        recorded = {} if request.param == "circuit" else {"recorded": "shots.npy"}
        toric_dist.train("run", circuit="circuit.stim", **recorded, **QUICK)
    return folder / "run", request.param != "error model"


def as_version_6(run):
    stored = model_file.read_model(run / "model.safetensors", "circuit")
    stored.arrays.pop("circuit", None)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(model_file, "VERSION", 6)
        model_file.write_model(Path("old.safetensors"), stored)
    return "old.safetensors"


def test_it_decodes_alike_in_a_folder_that_holds_another_circuit_of_that_name(run):
    run, has_gates = run
    X.to_file("circuit.stim")
    expected = CircuitDecoder.load(run).decode_batch(EVENTS)
    assert failures(expected, FLIPS) < 40
    for model in (run, as_version_6(run)):
        if has_gates and model == run:
            assert np.array_equal(CircuitDecoder.load(model).decode_measurements(RAW).observables, expected)
        else:
            with pytest.raises(InputError, match="add --circuit"):
                CircuitDecoder.load(model).decode_measurements(RAW)
    if has_gates:
        shutil.copy(run.parent / "circuit.stim", "circuit.stim")
        assert np.array_equal(CircuitDecoder.load("old.safetensors").decode_measurements(RAW).observables, expected)


def test_a_circuit_without_noise_must_be_its_own(run):
    run, _ = run
    ideal = stim.Circuit(str(Z.without_noise().flattened()).replace("TICK", "TICK\nTICK"))
    for model in (run, as_version_6(run)):
        expected = CircuitDecoder.load(model).decode_batch(EVENTS)
        assert np.array_equal(CircuitDecoder.load(model, circuit=ideal).decode_measurements(RAW).observables, expected)
        for other in (X, memory(rounds=4)):
            with pytest.raises(InputError, match="not the one that the model was trained on"):
                CircuitDecoder.load(model, circuit=other.without_noise())


def test_a_small_quiet_devices_fresh_shots_are_not_taken_for_its_training_shots(run, cli):
    run, _ = run
    if "recorded" in CircuitDecoder.load(run).history:
        trained_on = np.load(run.parent / "shots.npy")
        for shots, code in ((np.hstack(shots_of(Z, 40_000, seed=2)), 0), (trained_on[::-1], 2)):
            np.save("test.npy", shots)
            assert cli("eval", run, "--recorded", "test.npy", "--decoders", "matching", "--shots", 10)[0] == code


def test_no_output_may_replace_the_model_or_another_file_of_its_run(run, cli):
    run = shutil.copytree(run[0], Path("run"))
    packed(EVENTS[:5]).tofile("events.b8")
    before = {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}
    for model, flag, name in (
        (run, "--out", "model.safetensors"),
        (run / "model.safetensors", "--confidence", "model.safetensors"),
        (run, "--out", "inputs/error-model.dem"),
    ):
        code, _, err = cli("decode", model, "--in", "events.b8", flag, run / name)
        assert (code, "would overwrite" in err) == (2, True)
    assert {path: path.read_bytes() for path in run.rglob("*") if path.is_file()} == before
