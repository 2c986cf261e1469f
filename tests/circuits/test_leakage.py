"""Leakage, on a device that is simulated independently."""

import re
from pathlib import Path

import numpy as np
import pytest
import stim
import torch
from circuit_cases import INPUTS, failures, memory, shots_of, symptoms
from leaky_device import leaky_shots

import toric_dist
from toric_dist import CircuitDecoder, InputError
from toric_dist.circuits.device.leakage_fit import fit_leakage
from toric_dist.circuits.device.leaky_simulator import LeakySimulator
from toric_dist.circuits.device.models import prior_of, with_leakage_spread
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.circuits.inputs.flags import FlagLayout
from toric_dist.circuits.inputs.leakage.priors import LeakagePriors
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.mechanisms import mechanisms_of, summed
from toric_dist.circuits.model.places import places_in
from toric_dist.circuits.model.source import read_source
from toric_dist.circuits.model.stated_leakage import require_independent_errors
from toric_dist.circuits.training.leakage_network import LeakageNetwork, _Hearing, wiring_of
from toric_dist.circuits.training.leakage_task import _Unpacker
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.training.network import seeded

CIRCUIT = memory(d=3, rounds=6, p=0.001)
LONG = memory(d=3, rounds=150, p=0.001)
RATES = Leakage((0.002,), 0.3, 0.9, 0.002)
EVENTS, FLIPS, FLAGS = leaky_shots(CIRCUIT, 40_000, leak=0.002)
POOR_FLAGS = FLAGS & (np.random.default_rng(0).random(FLAGS.shape) < 0.3)
"""With good flags, inference leaves a young network little to gain."""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Through the three processes, from a laboratory's files alone."""
    folder = tmp_path_factory.mktemp("leaky")
    CIRCUIT.to_file(folder / "circuit.stim")
    files = {name: folder / f"{name}.b8" for name in ("recorded", "recorded_obs", "leaked")}
    for path, bits in zip(files.values(), (EVENTS, FLIPS, POOR_FLAGS), strict=True):
        packed(bits[:20_000]).tofile(path)
    trained = toric_dist.train(folder / "run", circuit=folder / "circuit.stim", updates=900, ramp_updates=30, **files)
    for path in (folder / "circuit.stim", *files.values()):
        path.unlink()
    return trained.path


def test_our_simulator_draws_the_shots_of_the_device():
    ours = LeakySimulator(places_in(CIRCUIT), RATES, CIRCUIT.detector_error_model())(40_000, np.random.default_rng(0))
    found = np.hstack([unpacked(ours.events, CIRCUIT.num_detectors), ours.flips, ours.flags]).astype(np.float32)
    expected = np.hstack([EVENTS, FLIPS, FLAGS]).astype(np.float32)
    together, truly = found.T @ found, expected.T @ expected
    assert (abs(together - truly) / np.sqrt(together + truly + 1)).max() < 5


def test_the_fit_finds_the_rates_and_the_qubit_that_leaks_most():
    leak = np.where(np.arange(CIRCUIT.num_qubits) == 10, 0.006, 0.002)
    events, _, flags = leaky_shots(CIRCUIT, 60_000, leak=leak, relax=0.4, flagged=0.8)
    fit = fit_leakage(CIRCUIT, prior_of(CIRCUIT), packed(events), packed(flags))
    used = sorted(CIRCUIT.get_final_qubit_coordinates())
    assert np.array(fit.leakage.leak)[used] == pytest.approx(leak[used], rel=0.4)
    assert fit.leakage[1:4] == pytest.approx((0.4, 0.8, 0.002), rel=0.2)
    assert fit.matters


def test_no_leakage_is_found_on_a_device_that_only_drifts_and_flags_at_random():
    events = np.vstack([shots_of(memory(d=3, rounds=6, p=p), 20_000)[0] for p in (0.002, 0.006)])
    flags = np.random.default_rng(0).random(FLAGS.shape) < 0.01
    assert fit_leakage(CIRCUIT, prior_of(CIRCUIT), packed(events), packed(flags)).share == 0


def test_where_nothing_can_be_matched_the_spread_leakage_fires_detectors_as_the_device_does():
    circuit = colour_memory(3, 4, 0.001)
    events = leaky_shots(circuit, 20_000, leak=0.002, relax=0)[0]
    spread = with_leakage_spread(prior_of(circuit), places_in(circuit), Leakage((0.002,), 0), packed(events)).fitted
    found = spread.compile_sampler(seed=0).sample(20_000)[0]
    assert found.mean() == pytest.approx(events.mean(), rel=0.03)
    assert np.corrcoef(found.mean(axis=0), events.mean(axis=0))[0, 1] > 0.9


@pytest.mark.parametrize("has_flags", [True, False])
def test_the_kernel_gives_the_priors_that_the_network_learned(has_flags):
    places, errors = places_in(CIRCUIT), summed(mechanisms_of(CIRCUIT.detector_error_model()))
    wiring = wiring_of(places, RATES, errors)
    network = seeded(lambda: LeakageNetwork(4, lambda: wiring))
    network.weights["head"].data[-1] = -3
    records = {"events": packed(EVENTS[:20]), "flags": packed(FLAGS[:20]), "has_flags": np.full(20, has_flags)}
    rows = np.zeros(20, [(name, np.uint8, own.shape[1:]) for name, own in (records | {"scrambled": FLAGS}).items()])
    for name, own in records.items():
        rows[name] = own
    rates = network(torch.from_numpy(_Unpacker(places).examples(rows)["signals"])).detach().numpy()
    found = LeakagePriors(places, RATES, errors, network.decoding_weights())(
        EVENTS[:20], FLAGS[:20] if has_flags else None
    )
    shots, numbers, priors = found.entries
    symptom_of = dict(zip(places.errors_in(errors), range(rates.shape[1]), strict=True))
    scrambled = -np.expm1(-rates[shots, [symptom_of[number] for number in numbers]])
    assert len(priors) > 0.9 * rates.size
    assert priors == pytest.approx(errors.probabilities[numbers] * (1 - scrambled) + scrambled / 2, rel=2e-3)


def test_the_cpus_kernels_have_the_gradients_of_the_gpus_operations():
    wiring = wiring_of(places_in(CIRCUIT), RATES, summed(mechanisms_of(CIRCUIT.detector_error_model())))
    graph, network = wiring.graph, seeded(lambda: LeakageNetwork(2, lambda: wiring))
    nodes = len(graph.node_kinds)
    given = [torch.randn(shape, requires_grad=True) for shape in ((len(graph.arc_features), 16), (3, nodes, 16))]
    ours, theirs = _Hearing.apply(*given, graph, 7, nodes), network.heard_anywhere(*given, 7, nodes)
    for one, other in zip(
        *((out, *torch.autograd.grad(out.sin().sum(), given)) for out in (ours, theirs)), strict=True
    ):
        assert torch.allclose(one, other, atol=1e-3)


def test_each_step_buys_something_and_the_confidence_holds(run, cli):
    for name, bits in (("events", EVENTS), ("flips", FLIPS), ("flags", POOR_FLAGS)):
        packed(bits[20_000:]).tofile(f"{name}.b8")
    results = toric_dist.evaluate(run, recorded="events.b8", recorded_obs="flips.b8", leaked="flags.b8", workers=1)
    failed = {result.decoder: result.shots - result.successes for result in results}
    assert failed["model"] < 0.9 * failed["table"] < 0.75 * failed["fitted"] < 0.8 * failed["untrained"]
    command = f"decode {run} --in events.b8 --leaked flags.b8 --out out.01 --confidence sure.txt"
    assert "a network follows the leakage" in cli(*command.split())[2]
    wrong, claimed = np.loadtxt("out.01") != FLIPS[20_000:, 0], 1 - np.loadtxt("sure.txt")
    assert wrong.sum() == failed["model"] == pytest.approx(claimed.sum(), rel=0.25)
    assert wrong[claimed < 0.01].sum() < 2 * claimed[claimed < 0.01].sum() + 5
    code, _, err = cli("decode", run, "--in", "events.b8", "--out", "out.01")
    assert (code, err.count("is given none")) == (0, 1)
    assert failures(np.loadtxt("out.01")[:, None], FLIPS[20_000:]) < failed["untrained"]
    assert toric_dist.train(run, resume=True, updates=901).updates == 901


def test_the_gain_holds_over_many_rounds_and_a_stream_gives_the_same(run):
    events, flips, flags = leaky_shots(LONG, 400, leak=0.0007)
    decoder = CircuitDecoder.load(run, circuit=LONG)
    expected = decoder.decode_details(events, leaked=flags)
    assert failures(expected.observables, flips) < 0.7 * failures(CircuitDecoder.load(LONG).decode_batch(events), flips)
    for told, whole in ((flags, expected), (None, decoder.decode_details(events[:30]))):
        stream = decoder.stream(30)
        for step in range(14):
            own = None if told is None else told[:30, 87 * step : 87 * (step + 1)]
            stream.push(events[:30, 90 * step : 90 * (step + 1)], leaked=own)
        assert stream._passage.cursor.position > 1000
        assert all(np.allclose(one, other[:30], atol=1e-5) for one, other in zip(stream.finish(), whole, strict=True))


def test_flags_need_no_training_and_a_result_of_two_is_a_flag():
    decoder = CircuitDecoder.load(CIRCUIT)
    assert failures(decoder.decode_batch(EVENTS, leaked=FLAGS), FLIPS) < 0.8 * failures(
        decoder.decode_batch(EVENTS), FLIPS
    )
    corrections = decoder.decode_to_errors(EVENTS[:200], leaked=FLAGS[:200]).astype(int)
    assert np.array_equal((corrections @ symptoms(decoder.error_model)[1] % 2)[:, :-1], EVENTS[:200])
    results = CIRCUIT.compile_sampler(seed=0).sample(3000).astype(np.int8)
    data_qubits = results[:, -9:]
    data_qubits[np.random.default_rng(0).random(data_qubits.shape) < 0.05] = 2
    flips = CIRCUIT.compile_m2d_converter().convert(measurements=results == 1, separate_observables=True)[1]
    told, untold = (decoder.decode_measurements(each).observables for each in (results, results == 1))
    assert failures(told, flips) < 0.5 * failures(untold, flips)


def test_flags_of_the_wrong_width_or_count_are_refused_before_any_work(cli):
    CIRCUIT.to_file("circuit.stim")
    for name, bits in (("events", EVENTS), ("flips", FLIPS), ("narrow", FLAGS[:, 1:]), ("few", FLAGS[1:])):
        np.save(name, bits)
    for name, message in (("narrow.npy", "57 measurements"), ("few.npy", "39,999")):
        recorded = "--recorded events.npy --recorded-obs flips.npy"
        for command in ("decode --in events.npy", f"train {recorded}", f"eval {recorded}"):
            code, out, err = cli(*command.split(), "--circuit", "circuit.stim", "--leaked", name)
            assert (code, out, message in err, Path("runs").exists()) == (2, "", True, False), err
    stream = CircuitDecoder.load(LONG).stream()
    stream.push(np.zeros(LONG.num_detectors), leaked=np.zeros(100))
    for call, message in (
        (stream.finish, "flags for 100 of 1,209"),
        (lambda: stream.push([], leaked=np.zeros(1200)), "too many flags"),
        (lambda: CircuitDecoder.load(CIRCUIT).decode_batch(EVENTS[:5], leaked=FLAGS[:4]), "it has 4 shots"),
        (
            lambda: CircuitDecoder.load(CIRCUIT.detector_error_model()).decode(EVENTS[0], leaked=FLAGS[0]),
            "stim circuit",
        ),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_a_circuit_that_states_its_leakage_is_decoded_trained_and_evaluated():
    path = INPUTS / "leaky.stim"
    events = stim.read_shot_data_file(path=INPUTS / "leaky_shots.r8", format="r8", num_detectors=89, num_observables=1)
    events, flips = events[:, :-1], events[:, -1:]
    places = places_in(read_source(path))
    ours = LeakySimulator(places, Leakage.stated_in(places), CircuitDecoder.load(path).error_model)
    drawn = unpacked(ours(len(events), np.random.default_rng(0)).events, 89).sum(axis=0, dtype=int)
    assert (abs(drawn - events.sum(axis=0)) / np.sqrt(drawn + events.sum(axis=0))).max() < 4
    ignoring = CircuitDecoder.load(CircuitDecoder.load(path).error_model).decode_batch(events)
    assert failures(CircuitDecoder.load(path).decode_batch(events), flips) < 0.8 * failures(ignoring, flips)
    run = toric_dist.train("run", circuit=path, serial=True, updates=5, probe_shots=2000)
    failed = {result.decoder: result.shots - result.successes for result in toric_dist.evaluate(run, workers=1)}
    assert failed["model"] == failed["table"] < failed["untrained"], "so young a network must not be used"


def test_an_error_model_whose_errors_are_conditional_is_refused_and_one_with_erasures_is_not():
    with pytest.raises(InputError, match="give the circuit itself"):
        CircuitDecoder.load(INPUTS / "leaky.dem")
    for code in ("repetition_code:memory", "surface_code:rotated_memory_z"):
        lines = str(memory(code).detector_error_model().flattened()).splitlines()
        lines[::5] = [re.sub(r"error\(.*?\)", "error(0.5)", line) for line in lines[::5]]
        assert CircuitDecoder.load(stim.DetectorErrorModel("\n".join(lines))).num_observables == 1


@pytest.mark.parametrize(("flags", "cause"), [(~FLAGS[:4000], "inverted"), (FLAGS[4000:8000], "another run's")])
def test_flags_that_are_inverted_or_another_runs_are_refused(flags, cause, cli):
    CIRCUIT.to_file("circuit.stim")
    np.save("shots.npy", np.hstack([EVENTS, FLIPS])[:4000]), np.save("flags.npy", flags)
    for command in ("decode --in shots.npy", "eval --recorded shots.npy", "train --recorded shots.npy"):
        code, out, err = cli(*command.split(), "--circuit", "circuit.stim", "--leaked", "flags.npy")
        assert (code, out, cause in err) == (2, "", True), err
    decoder = CircuitDecoder.load(CIRCUIT)
    for call in (decoder.decode_batch, decoder.stream(4000).push):
        with pytest.raises(InputError, match=cause):
            call(EVENTS[:4000], leaked=flags)


def test_flags_of_which_most_are_false_are_still_the_shots_own():
    events, _, flags = leaky_shots(CIRCUIT, 30_000, leak=0.0005, false_flag=0.01)
    for shots in (1, 100, 3000, 30_000):
        assert FlagLayout(CIRCUIT).doubt_beside(packed(flags[:shots]), packed(events[:shots])) is None


@pytest.mark.parametrize("noise", ["DEPOLARIZE1(0.75)", "X_ERROR(0.5)", "Y_ERROR(0.5)"])
@pytest.mark.parametrize("decomposed", [False, True])
def test_the_error_model_of_a_dead_qubit_is_not_taken_for_a_conditional_one(noise, decomposed):
    for qubit in CIRCUIT.get_final_qubit_coordinates():
        dead = stim.Circuit(str(CIRCUIT).replace("TICK", f"{noise} {qubit}\nTICK"))
        require_independent_errors(dead.detector_error_model(decompose_errors=decomposed))


def test_a_users_own_tags_state_no_leakage():
    tagged = str(CIRCUIT).replace("TICK", "I_ERROR[LEAKAGE] 1\nI_ERROR[RELAX] 1\nI[HERALD_LEAKAGE_EVENT] 1\nTICK")
    for flags in (None, FLAGS[:200]):
        ours, plain = (
            CircuitDecoder.load(own).decode_batch(EVENTS[:200], leaked=flags) for own in (stim.Circuit(tagged), CIRCUIT)
        )
        assert np.array_equal(ours, plain)


def test_the_predictions_are_the_same_without_the_confidence(run):
    """A shot gets a second look by its confidence at the first."""
    decoder = CircuitDecoder.load(run)
    assert np.array_equal(decoder.decode_batch(EVENTS), decoder.decode_details(EVENTS).observables)
