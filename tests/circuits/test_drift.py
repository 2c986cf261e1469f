"""Devices that change while their shots are taken."""

import re

import numpy as np
import pytest
import stim
from circuit_cases import failures, memory, shots_of
from drift import with_bad_gates

import toric_dist
from toric_dist import CircuitDecoder, InputError, fit_noise
from toric_dist.circuits.model.channels import circuit_of, script_of
from toric_dist.storage.shots.packing import packed

CIRCUIT = memory(d=5, rounds=4, p=0.004)
EARLY, LATE = [(24, 25), (37, 38), (12, 13)], [(15, 16), (28, 29), (40, 39)]
DEVICES = [with_bad_gates(CIRCUIT, bad, 0.08) for bad in (EARLY, LATE)]
PERIODS = [shots_of(device, 15_000, seed) for seed, device in enumerate(DEVICES)]
EVENTS, FLIPS = map(np.vstack, zip(*PERIODS, strict=True))


def test_a_fit_says_when_and_where_the_device_changed_and_forgets_what_came_before():
    fit = fit_noise(CIRCUIT, EVENTS[:10])
    for first in range(10, len(EVENTS), 7000):
        fit.update(EVENTS[first : first + 7000])
    [change] = fit.changes
    assert change.shot == pytest.approx(15_000, abs=300)
    assert {move.qubits: move.after > move.before for move in change.moves} == {
        own: own in LATE for own in EARLY + LATE
    }
    assert {rate.qubits for rate in fit.rates if rate.excess > 5} == set(LATE)
    assert [rate.fitted for rate in fit.rates[:3]] == pytest.approx([0.084] * 3, rel=0.12)
    assert not fit.is_poor


def test_slow_drift_is_forgotten_with_a_half_life():
    script, rng = script_of(CIRCUIT), np.random.default_rng(0)
    phases = {item.source: rng.uniform(0, 2 * np.pi) for item in script if item.source}

    def rate_of(source, step):
        return 0.004 * np.exp(0.6 * np.sin(phases[source] + step / 10))

    devices = (
        circuit_of(script, lambda own, k=k: own._replace(arguments=(rate_of(own.source, k),))) for k in range(40)
    )
    fit = fit_noise(CIRCUIT, np.vstack([shots_of(device, 2000, seed)[0] for seed, device in enumerate(devices)]))
    gates = {source.qubits: source for source in phases if source.kind == "DEPOLARIZE2 after CX"}
    fitted = np.array([rate.fitted for rate in fit.rates if rate.gate == "CX"])
    true = np.array(
        [[rate_of(gates[rate.qubits], step) for step in range(40)] for rate in fit.rates if rate.gate == "CX"]
    )
    assert 2000 < fit.half_life < 40_000
    assert np.std(fitted - true[:, -1]) < 0.8 * np.std(true.mean(axis=1) - true[:, -1])


def test_the_decoder_follows_the_device_in_a_file_and_over_streams(cli):
    CIRCUIT.to_file("circuit.stim")
    packed(EVENTS).tofile("events.b8")
    code, _, err = cli("decode", "--circuit", "circuit.stim", "--in", "events.b8", "--out", "flips.01", "--adapt")
    times = set(re.findall("changed near shot (.*?):", err))
    assert (code, len(times), err.count("CX 28 29 from 0.00")) == (0, 2, 1), err
    adapted, decoder = np.loadtxt("flips.01")[:, None], CircuitDecoder.load(CIRCUIT)
    told = sum(
        failures(CircuitDecoder.load(own).decode_batch(e), f) for own, (e, f) in zip(DEVICES, PERIODS, strict=True)
    )
    plain = decoder.decode_batch(EVENTS)
    assert failures(adapted, FLIPS) - told < 0.4 * (failures(plain, FLIPS) - told) > 10

    streamed = []
    for own in np.split(EVENTS, [5120, 20_480]):
        stream = decoder.stream(len(own), adapt=True)
        stream.push(own[:, :50]), stream.push(own[:, 50:])
        streamed.append(stream.finish().observables)
    assert np.array_equal(np.vstack(streamed), adapted)
    assert [change.shot for change in stream.changes] == pytest.approx([0, 15_000], abs=300)
    assert np.array_equal(decoder.decode_batch(EVENTS), plain), "other shots stay independent"


def test_a_gate_that_goes_bad_within_a_long_shot_is_followed_and_placed():
    circuit = memory("repetition_code:memory", d=7, rounds=6001, p=0.002)
    [(place, loop)] = [(k, item) for k, item in enumerate(circuit) if isinstance(item, stim.CircuitRepeatBlock)]
    body, bad = loop.body_copy(), [(2, 3), (4, 5), (6, 7)]
    device = circuit[:place] + body * 2000 + with_bad_gates(body, bad, 0.2) * 4000 + circuit[place + 1 :]
    (events, flips), decoder = shots_of(device, 64), CircuitDecoder.load(circuit)
    stream = decoder.stream(64, adapt=True)
    for first in range(0, circuit.num_detectors, 500):
        stream.push(events[:, first : first + 500])
    assert failures(stream.finish().observables, flips) < 0.5 * failures(decoder.decode_batch(events), flips)
    assert (stream.changes[0].shot, stream.changes[0].round) == (0, pytest.approx(2000, abs=100))
    fit = fit_noise(circuit, events[:1])
    assert {rate.qubits for rate in fit.rates[:3]} == set(bad)
    assert (fit.circuit.num_detectors, fit.changes[0].round) == (circuit.num_detectors, pytest.approx(2000, abs=1100))


def test_a_stale_fit_refuses_shots_that_the_stated_circuit_explains_better(cli):
    (early, flips), (late, _) = PERIODS
    CIRCUIT.to_file("circuit.stim")
    fit_noise(CIRCUIT, early[:10_000]).circuit.to_file("fitted.stim")
    for name, bits in (("train", np.hstack([early, flips])[:10_000]), ("same", early[10_000:]), ("late", late)):
        np.save(name, bits)
    np.save("flips", PERIODS[1][1])
    quick = {"serial": True, "updates": 2, "envs": 128, "warm_up": 64, "batch_size": 32, "probe_shots": 0}
    toric_dist.train("run", circuit="circuit.stim", recorded="train.npy", **quick)
    for model in (["run"], ["--circuit", "fitted.stim"]):
        decode = ["decode", *model, "--out", "flips.01", "--in"]
        assert cli(*decode, "same.npy")[0] == cli(*decode, "late.npy", "--unchecked")[0] == 0
        assert "changed near" not in cli(*decode, "same.npy", "--adapt")[2]
        assert "CX 24 25 from 0.08" in cli(*decode, "late.npy", "--adapt")[2]
        for words in ([*decode, "late.npy"], ["eval", *model, "--recorded", "late.npy", "--recorded-obs", "flips.npy"]):
            code, _, err = cli(*words)
            assert (code, "changed since the fit" in err) == (2, True), err
    with pytest.raises(InputError, match="changed since the fit"):
        CircuitDecoder.load("run").decode_batch(late)


def test_a_fit_to_few_shots_of_a_healthy_device_refuses_none_of_them():
    decoder = CircuitDecoder.load(fit_noise(CIRCUIT, shots_of(CIRCUIT, 300)[0]).circuit)
    assert len(decoder.decode_batch(shots_of(CIRCUIT, 40_000, seed=1)[0])) == 40_000


def test_what_cannot_adapt_says_so():
    with pytest.raises(InputError, match="gate by gate"):
        CircuitDecoder.load(CIRCUIT.detector_error_model()).stream(adapt=True)
    with pytest.raises(InputError, match="no priors"):
        CircuitDecoder.load(CIRCUIT).stream(adapt=True).push([0], leaked=[0])
