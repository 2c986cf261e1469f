"""Colour codes and bicycle codes, beside the decoders that are made for them."""

from unittest.mock import Mock

import numpy as np
import pytest
import stim
from circuit_cases import INPUTS, failures, memory, shots_of, symptoms

import toric_dist
from toric_dist import CircuitDecoder, InputError
from toric_dist.circuits.css.bicycle import bicycle_memory
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.peers import peer
from toric_dist.storage.shots.packing import packed

COLOUR = colour_memory(5, 3, 0.003)
BICYCLE = bicycle_memory(36, 2, 0.004)


@pytest.mark.parametrize(
    ("circuit", "observables", "distance"),
    [(colour_memory(3, 3, 0.001), 1, 3), (colour_memory(5, 2, 0.001), 1, 5), (bicycle_memory(18, 2, 0.001), 4, 3)],
)
def test_stim_finds_the_distance_of_the_generated_circuits(circuit, observables, distance):
    lightest = circuit.search_for_undetectable_logical_errors(
        dont_explore_detection_event_sets_with_size_above=4,
        dont_explore_edges_with_degree_above=4,
        dont_explore_edges_increasing_symptom_degree=False,
    )
    assert (circuit.num_observables, len(lightest)) == (observables, distance)
    assert [bicycle_memory(qubits, 1, 0).num_observables for qubits in (72, 144)] == [12, 12]


@pytest.mark.parametrize("circuit", [COLOUR, BICYCLE, memory("color_code:memory_xyz", 5, 2, 0.003)])
def test_every_correction_explains_its_shot_and_flips_what_is_predicted(circuit):
    decoder, events = CircuitDecoder.load(circuit), shots_of(circuit, 150)[0]
    assert "ensemble" in repr(decoder)
    flipped = decoder.decode_to_errors(events).astype(int) @ symptoms(decoder.error_model)[1] % 2
    assert np.array_equal(flipped, np.hstack([events, decoder.decode_batch(events)]))


def test_on_the_colour_code_it_is_level_with_tesseract_and_far_ahead_of_chromobius():
    circuit = colour_memory(5, 2, 0.004)
    names = ["control", "tesseract-sparse", "chromobius"]
    ours, tesseract, chromobius = (
        result.shots - result.successes
        for result in toric_dist.evaluate(circuit=circuit, shots=4000, decoders=names, workers=1)
    )
    assert 50 < ours < min(tesseract, 0.65 * chromobius)


@pytest.mark.parametrize("circuit", [COLOUR, BICYCLE, stim.Circuit.from_file(INPUTS / "y_biased.stim")])
def test_the_confidence_claims_no_more_than_it_keeps(circuit):
    events, flips = shots_of(circuit, 10_000)
    predicted, confidence = CircuitDecoder.load(circuit).decode_details(events)
    wrong = (predicted != flips).any(axis=1)
    assert wrong.sum() == pytest.approx((1 - confidence).sum(), rel=0.4, abs=8)
    for bar in (0.99, 0.9999):
        assert wrong[confidence > bar].sum() <= 2 * (1 - confidence[confidence > bar]).sum() + 2


@pytest.mark.parametrize("name", ["bp-osd", "bp-lsd"])
def test_pairs_of_nearby_faults_are_corrected_at_least_as_often_as_by_ldpc(name):
    model = colour_memory(5, 2, 0.001).detector_error_model()
    faults, rng = symptoms(model)[1], np.random.default_rng(0)
    first = rng.integers(len(faults), size=600)
    second = [rng.choice(np.flatnonzero(faults[:, faults[k] == 1].any(axis=1))) for k in first]
    events, flips = np.split(faults[first] ^ faults[second], [-1], axis=1)
    theirs = (peer(name, ErrorModel.of(model))(packed(events)) != flips[:, 0]).sum()
    assert failures(CircuitDecoder.load(model).decode_batch(events), flips) <= theirs < 120


def test_search_buys_accuracy():
    """On a dense code, of which beliefs say little."""
    rng = np.random.default_rng(0)
    checks, errors = rng.integers(2, size=(60, 160)), rng.permuted(np.tile(np.arange(160) < 13, (16, 1)), axis=1)
    corrections = (toric_dist.MatrixDecoder(checks, 0.08, search=k).decode_batch(errors @ checks.T % 2) for k in (0, 2))
    plain, wide = ((own.sum(axis=1) > errors.sum(axis=1)).sum() for own in corrections)
    assert wide < 0.7 * plain < 50


@pytest.mark.parametrize("name", ["bp-osd", "relay-bp"])
def test_a_peer_on_the_observables_basis_decodes_a_bicycle_code(name):
    ours, theirs = toric_dist.evaluate(circuit=BICYCLE, shots=400, decoders=["control", name], workers=1)
    assert 400 - theirs.successes < 2 * (400 - ours.successes) < 100


def test_bp_osd_is_asked_for_no_higher_order_than_its_matrix_allows(monkeypatch):
    monkeypatch.setattr("ldpc.BpOsdDecoder", made := Mock())
    peer("bp-osd", ErrorModel.of(stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.2) D1")))
    assert made.call_args.kwargs["osd_order"] == 1


def test_a_shot_that_breaks_a_parity_of_the_checks_is_refused():
    events = np.zeros((2, BICYCLE.num_detectors), bool)
    decoder = CircuitDecoder.load(stim.DetectorErrorModel("error(0.1) D0 D1 D2 L0\nerror(0.1) D0 D1"))
    with pytest.raises(InputError, match="shot 1: no error explains it"):
        decoder.decode_batch([[1, 1, 0], [1, 0, 0]])
    assert not CircuitDecoder.load(BICYCLE).decode_batch(events).any()


def test_matching_stays_a_peer_where_it_does_badly():
    results = toric_dist.evaluate(circuit=memory("color_code:memory_xyz", p=0.002), shots=4000)
    ours, _, plain, correlated = (result.shots - result.successes for result in results)
    assert 2 * ours < min(plain, correlated) < 400


def test_a_model_past_the_limits_is_refused(monkeypatch):
    monkeypatch.setattr("toric_dist.circuits.solvers.ensemble.solver.MAX_UNMATCHED_DETECTORS", COLOUR.num_detectors - 1)
    wide = stim.DetectorErrorModel("error(0.1) L0 " + " ".join(f"D{k}" for k in range(1025)))
    for source, message in ((wide, "detectors in one error"), (COLOUR, "neither matched nor")):
        with pytest.raises(InputError, match=message):
            CircuitDecoder.load(source)


def test_the_commands_and_sinter_take_it_with_no_flag(cli):
    COLOUR.to_file("colour.stim")
    code, out, _ = cli("eval", "--circuit", "colour.stim", "--shots", 200)
    assert (code, [line.split()[0] for line in out.splitlines()[1:3]]) == (0, ["model", "control"])
    assert "cannot be matched" in cli("eval", "--circuit", "colour.stim", "--decoders", "matching")[2]
    assert cli("show", "--circuit", "colour.stim", "--shot", 3, "--out", "shot.png")[0] == 0
    events, flips = shots_of(BICYCLE, 300)
    compiled = toric_dist.sinter_decoders()["toric-dist"].compile_decoder_for_dem(dem=BICYCLE.detector_error_model())
    assert (
        failures(compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed(events)), packed(flips)) < 25
    )


@pytest.mark.parametrize(
    "name", ["matching", "correlated", "belief-matching", "tesseract", "bp-osd", "bp-lsd", "relay-bp"]
)
def test_every_peer_is_given_the_same_problem_where_an_error_is_likely_or_certain(name):
    lines = ("1) D0 L0", "0.1) D0 D1", "0.1) D1 D2", "0.1) D2 L0", "0.95) D0 D2", "0.02) D0")
    model = stim.DetectorErrorModel("\n".join(f"error({line}" for line in lines))
    ours, _, theirs = sorted(
        toric_dist.evaluate(circuit=model, decoders=["model", name], shots=2000, workers=1),
        key=lambda result: ("model", "control", name).index(result.decoder),
    )
    assert theirs.successes >= ours.successes - 60 > 1700
