"""The fit of each gate's rate, on devices with planted faults."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import stim
from circuit_cases import INPUTS, memory, shots_of
from drift import with_bad_gates
from hypothesis import given
from hypothesis import strategies as st

from toric_dist import InputError, fit_noise
from toric_dist.circuits.device.diagnosis.parities import Parities
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.circuits.generated.toric_memory import toric_memory
from toric_dist.circuits.model.channels import circuit_of, script_of
from toric_dist.circuits.model.fitted_circuit import as_stated
from toric_dist.circuits.model.identity import is_alike
from toric_dist.circuits.model.source import read_source
from toric_dist.storage.shots.packing import packed

CIRCUIT = memory(d=5, rounds=4, p=0.002)
BAD = [(24, 25), (37, 38)]
IDLING = next(line.strip() for line in str(CIRCUIT).splitlines() if "DEPOLARIZE1" in line and " 1 3 " in line)


def each_round(noise, circuit=CIRCUIT):
    return stim.Circuit(str(circuit).replace(IDLING, f"{IDLING}\n{noise}"))


DEVICE = each_round("DEPOLARIZE1(0.03) 14", with_bad_gates(CIRCUIT, BAD, 0.02))
EVENTS = shots_of(DEVICE, 30_000)[0]


def by_name(fit):
    return {(rate.gate, *rate.qubits): rate for rate in fit.rates}


@given(st.lists(st.tuples(st.sets(st.integers(0, 5), min_size=1), st.floats(0.01, 1)), min_size=1, max_size=6))
def test_the_parities_rates_give_the_rates_that_sets_share(errors):
    parities = Parities(np.array([sorted(own) + [6] * (6 - len(own)) for own, _ in errors]), 6)
    sets = [set(row) - {6} for row in parities.sets.tolist()]
    odd = [sum(rate for own, rate in errors if len(own & each) % 2) for each in sets]
    shared = [sum(rate for own, rate in errors if each <= own) for each in sets]
    assert parities.to_shared @ odd == pytest.approx(shared)
    assert parities.to_parities @ shared == pytest.approx(odd)
    assert parities.containing @ [rate for _, rate in errors] == pytest.approx(shared)


@pytest.mark.parametrize("circuit", [CIRCUIT, CIRCUIT.without_noise()], ids=["noisy", "ideal"])
def test_it_names_the_bad_gates_and_the_bad_qubit_with_their_rates(circuit):
    fit = fit_noise(circuit, EVENTS)
    # An ideal circuit has no idling before its first round, so a reset stands in for that, and poorly.
    wanted = {("CX", *BAD[0]): 0.022, ("CX", *BAD[1]): 0.022, ("idle", 14): 0.032}
    found = {name: rate for name, rate in by_name(fit).items() if rate.fitted > 0.012 and rate.gate != "R"}
    assert found.keys() == wanted.keys()
    assert all(abs(rate.fitted - wanted[name]) < 3 * rate.error < 0.008 for name, rate in found.items())
    assert {rate.stated for rate in found.values()} == {0.002 if circuit == CIRCUIT else 0}
    assert (fit.is_poor, fit.changes, fit.half_life) == (circuit != CIRCUIT, [], None)
    assert is_alike(as_stated(fit.circuit).detector_error_model(), circuit.detector_error_model())

    fitted, true = (shots_of(own, 100_000, seed=1)[0].mean(axis=0) for own in (fit.circuit, DEVICE))
    assert (fitted == pytest.approx(true, abs=0.006)) != fit.is_poor


@pytest.mark.parametrize("circuit", [CIRCUIT, colour_memory(3, 4, 0.002), toric_memory(3, 4, 0.004, "circuit")])
def test_the_error_bars_cover_the_spread_over_seeds_and_are_not_far_wider(circuit):
    fits = [fit_noise(circuit, shots_of(circuit, 20_000, seed)[0]) for seed in range(6)]
    scores = np.array([[rate.excess for rate in fit.rates if rate.error < rate.stated / 4] for fit in fits], object)
    assert 0.6 < np.hstack(scores).astype(float).std() < 1.15
    assert max(abs(rate.excess) for fit in fits for rate in fit.rates) < 4.5
    assert not any(fit.is_poor or fit.changes or fit.half_life for fit in fits)


def test_a_flip_before_a_measurement_and_one_after_a_reset_share_a_row():
    device = stim.Circuit(str(CIRCUIT).replace("MR ", "X_ERROR(0.02) 24\nMR "))
    worst = fit_noise(CIRCUIT, shots_of(device, 20_000)[0]).rates[0]
    assert {"X_ERROR before MR on 24", "X_ERROR after MR on 24"} <= set(worst.sources)
    assert (worst.qubits, worst.fitted - worst.stated) == ((24,), pytest.approx(0.02, rel=0.15))


@pytest.mark.parametrize("shots", [1, 40])
def test_few_shots_give_wide_error_bars_and_no_zero(shots):
    rates = fit_noise(CIRCUIT, np.zeros((shots, CIRCUIT.num_detectors), bool)).rates
    assert all(rate.fitted > 0 and rate.error > rate.stated / 2 for rate in rates)


def test_crosstalk_is_listed_and_makes_the_fit_poor():
    crosstalk = "E(0.01) X14 X40"
    fit = fit_noise(CIRCUIT, shots_of(each_round(crosstalk), 30_000)[0])
    alone = each_round(crosstalk).detector_error_model().flattened()
    flipped = [{own.val for own in error.targets_copy()} for error in alone if error.args_copy() == [0.01]]
    assert any(set(fit.correlations[0].detectors) < own for own in flipped)
    assert fit.is_poor
    assert 0.005 < fit.correlations[0].probability < 0.011, "the gates nearby take in some of it"
    assert "the fit is poor" in str(fit)


def test_a_dead_qubit_and_a_silent_detector_stop_nothing_and_hide_nothing():
    events = shots_of(each_round("DEPOLARIZE1(0.75) 14", with_bad_gates(CIRCUIT, BAD[1:], 0.02)), 30_000)[0]
    events[:, 59] = False
    fit = fit_noise(CIRCUIT, events)
    rates = by_name(fit)
    assert rates["idle", 14].fitted > 0.5
    assert rates["CX", *BAD[1]].fitted == pytest.approx(0.022, rel=0.2)
    assert all(rate.excess > -5 for rate in fit.rates)
    assert "left out: D59\n" in str(fit)
    assert ("fire at random" in str(fit), fit.changes, fit.half_life) == (True, [], None)


def test_heralded_erasures_are_fitted_too():
    circuit = read_source(INPUTS / "pure_erasure.stim")
    fit = fit_noise(circuit, shots_of(circuit, 200_000)[0])
    assert any("HERALDED" in rate.sources[0] and rate.error < rate.stated / 20 for rate in fit.rates)
    assert (max(abs(rate.excess) for rate in fit.rates) < 4, fit.is_poor, fit.half_life) == (True, False, None)


def test_a_quiet_device_raises_no_false_alarm_for_its_few_errors():
    circuit = memory(d=5, rounds=5, p=0.00005)
    assert not fit_noise(circuit, shots_of(circuit, 200_000, seed=3)[0]).changes


def test_noise_in_layers_of_its_own_belongs_to_the_gates_before_it():
    layers = ["H 0\nI 1", "DEPOLARIZE1(0.1) 0 1", "CZ 0 1", "DEPOLARIZE2(0.1) 0 1", "X_ERROR(0.1) 1", "M 1"]
    circuit = stim.Circuit("\nTICK\n".join(layers))
    assert [item.source.gate for item in script_of(circuit) if item.source] == ["H 0", "idle 1", "CZ 0 1", "M 1"]
    assert circuit_of(script_of(circuit)) == circuit


def test_the_command_writes_a_fit_that_resumes_and_that_the_others_take(cli):
    CIRCUIT.to_file("circuit.stim")
    for name, own in (("early.b8", EVENTS[:10_000]), ("late.b8", EVENTS[10_000:])):
        packed(own).tofile(name)
    fit = ["fit", "--circuit", "circuit.stim", "--out", "fit", "--recorded"]
    assert "error bars off" in cli(*fit, "early.b8")[1]
    before = Path("fit/fitted.stim").read_bytes()
    for words, message in ((["late.b8"], "add --resume"), (["early.b8", "--resume"], "has had early.b8")):
        code, _, err = cli(*fit, *words)
        assert (code, message in err, Path("fit/fitted.stim").read_bytes()) == (2, True, before)
    rows = [json.loads(line) for line in cli(*fit, "late.b8", "--resume", "--json")[1].splitlines()]
    whole = by_name(fit_noise(CIRCUIT, EVENTS))
    assert [row["fitted"] for row in rows[:3]] == pytest.approx(
        [whole[row["gate"], *row["qubits"]].fitted for row in rows[:3]], rel=0.02
    )
    assert json.loads(Path("fit/fit.json").read_text())["shots"] == 30_000
    assert Path("fit/device.png").read_bytes()[1:4] == b"PNG"
    assert cli("eval", "--circuit", "fit/fitted.stim", "--shots", 100)[0] == 0
    assert "--circuit fit/fitted.stim" in cli("decode", "fit", "--in", "late.b8")[2]
    CIRCUIT.detector_error_model().to_file("model.dem")
    assert "needs the stim circuit" in cli("fit", "--circuit", "model.dem", "--recorded", "late.b8")[2]


def test_it_needs_no_torch_and_refuses_another_circuits_shots():
    script = "import sys, stim, toric_dist as t; c = stim.Circuit(sys.argv[1]); "
    script += "t.fit_noise(c, c.compile_detector_sampler().sample(9)).rates; assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", script, str(memory())], check=True)
    with pytest.raises(InputError, match="big-endian"):
        fit_noise(CIRCUIT, np.packbits(EVENTS, axis=1), bit_packed_shots=True)
    with pytest.raises(InputError, match="no shots"):
        fit_noise(CIRCUIT, EVENTS[:0])
