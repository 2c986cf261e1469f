import itertools
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
import stim
import torch
from circuit_cases import INPUTS, correlated, failures, memory, posteriors, shots_of, symptoms

import toric_dist
from toric_dist import CircuitDecoder, InputError
from toric_dist.api.config import Request
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.training.searcher import Searcher
from toric_dist.storage.run_folder import find_model

SURFACE = memory(d=5, rounds=5, p=0.008)
SMALL = memory()
EVENTS, FLIPS = shots_of(SMALL, 500)


def test_the_bundled_model_beats_its_control_which_beats_correlated_matching():
    model, control, _, theirs = toric_dist.evaluate(circuit=SURFACE, shots=40_000, workers=1)
    assert (model.gained - model.lost) / (model.gained + model.lost) ** 0.5 > 1.5
    assert control.shots - control.successes < 0.92 * (theirs.shots - theirs.successes)


@pytest.mark.parametrize(
    "circuit",
    [
        memory(rounds=60, p=0.003),
        memory("repetition_code:memory", d=5, rounds=6, p=0.04),
        toric_dist.stim_circuit(d=4, p=0.03, noise="phenomenological"),
    ],
)
def test_confidence_is_calibrated_and_it_is_not_behind_correlated_matching(circuit):
    events, flips = shots_of(circuit, 30_000)
    predicted, confidence = CircuitDecoder.load(circuit=circuit).decode_details(events)
    right = (predicted == flips).all(axis=1)
    assert failures(predicted, flips) < 1.03 * failures(correlated(circuit, events), flips)
    for low, high in ((0, 0.8), (0.8, 0.99), (0.99, 0.9999), (0.9999, 1)):
        chosen = (low < confidence) & (confidence <= high)
        claimed = (1 - confidence[chosen]).sum()
        assert claimed / 2 - 3 * claimed**0.5 <= (~right[chosen]).sum() <= 1.1 * claimed + 3 * claimed**0.5
    assert confidence.max() < 1


def test_on_errors_lighter_than_half_the_distance_it_is_not_behind_correlated_matching():
    """Two rare errors can be less likely than three common ones, so the best decoder fails on a few pairs too."""
    model = memory(d=5, rounds=2, p=0.005).detector_error_model(decompose_errors=True)
    flips, decoder = symptoms(model)[1], CircuitDecoder.load(circuit=model)
    assert failures(decoder.decode_batch(flips[:, :-1]), flips[:, -1:]) == 0
    events, truth = np.split(
        np.bitwise_xor(*flips[np.random.default_rng(0).integers(len(flips), size=(2, 40_000))]), [-1], 1
    )
    assert failures(decoder.decode_batch(events), truth) < failures(correlated(model, events), truth)


@pytest.mark.parametrize(
    "text",
    [
        "error(0.1) D0 L0\nerror(0.2) D0 D1\nerror(0.05) D1",
        "error(0.9) D0 L0\nerror(0.2) D0 D1\nerror(0.05) D1\nerror(1) D1 L0",
        "error(0.1) D0 L0\nerror(0.01) D0\nerror(0.2) L0\nerror(0.7) L1\nerror(0) D1\ndetector D3",
        "error(0.1) D0 L0\nerror(0.02) D0 L1\nerror(0.1) D2 L63\nerror(0.02) D2 D3\nerror(0.02) D3",
        "error[tag](0.1) D0 L0\nrepeat 3 {\nerror(0.2) D0 D1\nshift_detectors(1) 1\n}\nerror(0.03) D0",
        "error(0.05) D0 L0\nerror(0.02) D0\nerror(0.01) D1 D2\nerror(0.01) D0 D1 D2\nerror(0.01) D2\nerror(0.01) D1",
    ],
)
def test_on_tiny_models_it_picks_the_likeliest_class_and_knows_its_chance(text):
    model = stim.DetectorErrorModel(text)
    exact = posteriors(model)
    for own, flips, chance in zip(exact.values(), *CircuitDecoder.load(model).decode_details(list(exact)), strict=True):
        assert own[tuple(flips.tolist())] > max(own.values()) - 0.1  # near a tie, either will do
        assert chance == pytest.approx(own[tuple(flips.tolist())], abs=0.1)


def test_neither_coordinates_nor_the_order_of_detectors_matter():
    model = SURFACE.detector_error_model(decompose_errors=True).flattened()
    order = np.random.default_rng(0).permutation(model.num_detectors)
    errors = "\n".join(str(line) for line in model if line.type == "error")
    shuffled = stim.DetectorErrorModel(re.sub(r"D(\d+)", lambda found: f"D{order[int(found[1])]}", errors))
    events = shots_of(model, 2000)[0]
    plain = CircuitDecoder.load(circuit=model).decode_details(events)
    moved = CircuitDecoder.load(circuit=shuffled).decode_details(events[:, np.argsort(order)])
    assert failures(plain.observables, moved.observables) <= 2
    assert np.quantile(np.abs(plain.confidence - moved.confidence), 0.98) < 1e-3


@pytest.mark.parametrize(
    "circuit",
    [
        stim.Circuit(str(SMALL).replace("DEPOLARIZE1(0.006)", "PAULI_CHANNEL_1[idle](0.001, 0.002, 0.01)")),
        SMALL.detector_error_model(),
        SMALL.detector_error_model(decompose_errors=True).flattened(),
    ],
)
def test_ordinary_circuits_are_decoded_better_than_by_correlated_matching(circuit):
    events, flips = shots_of(circuit, 60_000)
    theirs = failures(correlated(circuit if isinstance(circuit, stim.Circuit) else SMALL, events), flips)
    assert failures(CircuitDecoder.load(circuit=circuit).decode_batch(events), flips) < 0.96 * theirs


def test_heralds_are_used():
    heralds = "".join(f"DETECTOR rec[-{k}]\n" for k in range(1, 6))
    checks = "".join(f"DETECTOR rec[-{k}] rec[-{k + 1}]\n" for k in range(1, 5))
    circuit = stim.Circuit(
        f"HERALDED_ERASE(0.5) 0 1 2 3 4\n{heralds}X_ERROR(0.002) 0 1 2 3 4\n"
        f"M 0 1 2 3 4\n{checks}OBSERVABLE_INCLUDE(0) rec[-1]"
    )
    events, flips = shots_of(circuit, 4000)
    # Without the heralds a tenth would fail. Any decoder loses 1.6%, when all five are erased.
    assert failures(CircuitDecoder.load(circuit=circuit).decode_batch(events), flips) < 0.025 * 4000


def test_with_heralds_it_does_no_harm():
    circuit = stim.Circuit.from_file(INPUTS / "heralded.stim")
    events, flips = shots_of(circuit, 40_000)
    assert failures(CircuitDecoder.load(circuit).decode_batch(events), flips) < 1.1 * 40_000 * 0.5**8


def test_under_pure_erasure_a_shot_is_either_certain_or_a_toss():
    circuit = stim.Circuit.from_file(INPUTS / "pure_erasure.stim")
    events, flips = shots_of(circuit, 8000)
    predicted, confidence = CircuitDecoder.load(circuit).decode_details(events)
    is_sure = confidence > 0.99
    assert failures(predicted[is_sure], flips[is_sure]) == 0
    assert failures(predicted, flips) == pytest.approx((1 - confidence).sum(), rel=0.2)


def test_decoders_pickle_for_joblib_and_workers_keep_the_order_of_shots(cli):
    decoder, toric = CircuitDecoder.load(SMALL), toric_dist.Decoder.load(d=3)
    syndromes = shots_of(toric_dist.stim_circuit(d=3, p=0.1), 50)[0]
    assert np.array_equal(pickle.loads(pickle.dumps(toric)).decode_batch(syndromes), toric.decode_batch(syndromes))
    raw = SMALL.compile_sampler(seed=0).sample(50) * 0.9
    expected = decoder.decode_measurements(raw).confidence
    with joblib.parallel_config("loky", max_nbytes=0):
        [found] = joblib.Parallel(2)([joblib.delayed(decoder.decode_measurements)(raw.tolist())])
    assert np.array_equal(found.confidence, expected)

    SMALL.to_file("circuit.stim")
    events = shots_of(SMALL, 30_000)[0]
    np.save("events.npy", events)
    assert cli("decode", "--circuit", "circuit.stim", "--in", "events.npy", "--workers", 3, "--out", "out.npy")[0] == 0
    assert np.array_equal(np.load("out.npy"), decoder.decode_batch(events))


def test_decoding_a_circuit_imports_no_torch_and_compiles_only_while_it_loads():
    script = f"""
import sys, stim, toric_dist
from numba.core import event
from toric_dist.cli import group
from toric_dist.api import file_decoding
circuit = stim.Circuit.from_file({str(INPUTS / "memory.stim")!r})
decoder = toric_dist.CircuitDecoder.load(circuit)
with event.install_recorder("numba:compiler_lock") as recorder:
    decoder.decode_batch(circuit.compile_detector_sampler().sample(5000))
print("torch" in sys.modules, len(recorder.buffer))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["False", "0"]


def test_a_shot_is_decoded_the_same_alone_packed_in_threads_and_under_any_torch_mode():
    decoder = CircuitDecoder.load(circuit=SMALL)
    expected = decoder.decode_batch(EVENTS)
    assert np.array_equal([decoder.decode(shot) for shot in EVENTS[:40]], expected[:40])
    packed = np.packbits(EVENTS, axis=1, bitorder="little")
    assert np.array_equal(decoder.decode_batch(packed, bit_packed_shots=True, bit_packed_predictions=True), expected)
    assert np.array_equal(decoder.decode_batch((EVENTS, FLIPS)), expected)
    with ThreadPoolExecutor(3) as threads:
        assert all(np.array_equal(each, expected) for each in threads.map(decoder.decode_batch, [EVENTS] * 6))
    with torch.inference_mode(), torch.autocast("cpu"), torch.device("meta"):
        assert np.array_equal(CircuitDecoder.load(circuit=SMALL).decode_batch(EVENTS), expected)
    assert decoder.decode_batch(EVENTS[:0]).shape == (0, 1)


def test_search_weighs_more_candidates():

    events = np.packbits(shots_of(SURFACE, 500)[0], axis=1, bitorder="little")
    counts = []
    for search in (0, 16):
        [round_] = Searcher(ErrorModel.of(SURFACE.detector_error_model()), search)(events)[0].rounds
        counts.append(sum(len(proposals.logicals) for proposals in round_.blocks))
    assert counts[1] > 1.3 * counts[0]


def test_the_code_capacity_circuit_keeps_its_own_decoder():
    circuit = toric_dist.stim_circuit(d=5, p=0.15)
    events = shots_of(circuit, 300)[0]
    own = toric_dist.Decoder.load(d=5, search=1, p=0.15).predict_observables(events)
    assert failures(CircuitDecoder.load(circuit=circuit).decode_batch(events), own) == 0
    assert failures(CircuitDecoder.load("circuit", circuit=circuit).decode_batch(events), own) > 0


@pytest.mark.parametrize(("encoding", "newline"), list(itertools.product(["utf-8-sig", "utf-16"], ["\r\n", "\r"])))
def test_a_file_as_people_save_it_is_the_same_circuit(encoding, newline):
    Path("any name.txt").write_bytes(f"# Muñoz\n{SMALL}".replace("\n", newline).encode(encoding))
    found, expected = (CircuitDecoder.load(circuit=each).decode_details(EVENTS) for each in ("any name.txt", SMALL))
    assert np.array_equal(found.confidence, expected.confidence)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("X_ERROR(0.1) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]", "no detectors"),
        ("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]", "no observable"),
        ("H 0\nM(0.1) 0 1\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]", "detector that is not deterministic"),
        ("REPEAT 10000000000000 {\nM(0.1) 0\nDETECTOR rec[-1]\n}", "too large"),
        ("REPEAT 1000000000 {\nX_ERROR(0.1) 0\n}\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]", "too large"),
        ("repeat 1000000000 {\nerror(0.1) D0 L0\n}", "too large"),
        ("error(0.1) D0 L4096", "4,097 observables"),
        ("M 0\nDETECTOR rec[-5]\nOBSERVABLE_INCLUDE(0) rec[-1]", "cannot analyse"),
        ("hello there", "not a valid stim circuit"),
    ],
)
def test_a_bad_circuit_is_refused_with_the_cause_before_anything_is_written(text, message, cli):
    Path("bad.stim").write_text(str(text))
    for command in ("train", "eval", "decode --in /dev/null --out out.01"):
        code, _, err = cli(*command.split(), "--circuit", "bad.stim")
        assert (code, bool(re.search(message, err))) == (2, True), err
    assert list(Path().iterdir()) == [Path("bad.stim")]


def test_impossible_shots_and_the_wrong_kind_of_model_are_refused():
    closed = CircuitDecoder.load(circuit=stim.DetectorErrorModel("error(0.1) D0 D1 L0\ndetector D2"))
    for call, message in (
        (lambda: closed.decode_batch([[1, 1, 0], [1, 0, 0]]), "shot 1: no error explains it.*only in pairs"),
        (lambda: closed.decode([0, 0, 1]), "no error changes detector D2"),
        (lambda: closed.decode_batch([[0, 0, 0, 0]]), "has 4 bits.*appended"),
        (lambda: CircuitDecoder.load("depolarizing", circuit=SMALL), "decodes only its code-capacity circuit"),
        (lambda: toric_dist.Decoder.load("circuit", d=3), "is a model for circuits"),
        (lambda: CircuitDecoder.load("circuit"), "holds none"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_the_bundled_model_is_small_and_was_trained_from_its_preset():
    settings = CircuitDecoder.load(circuit=SMALL).history["settings"]
    recipe = vars(Request("circuit").settings())
    assert {name for name in settings if settings[name] != recipe[name]} <= {"checkpoint_every"}
    assert find_model("circuit").stat().st_size < 1e5
