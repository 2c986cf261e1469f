"""Atoms that are lost, on a device that is simulated independently."""

import re

import numpy as np
import pytest
import stim
from circuit_cases import failures, memory, shots_of
from leaky_device import leaky_shots, lossy_shots, stating_loss

import toric_dist
from toric_dist import CircuitDecoder, InputError
from toric_dist.circuits.device.leakage_fit import fit_leakage
from toric_dist.circuits.device.lost_atoms import LossSimulator
from toric_dist.circuits.device.models import prior_of
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.places import places_in
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.linear import Subspace

LOSS = 0.004
CIRCUIT = memory(d=3, rounds=6, p=0.001)
STATED = stating_loss(CIRCUIT, LOSS)


@pytest.fixture(scope="module")
def shots():
    return lossy_shots(CIRCUIT, 12_000, LOSS)


def test_our_simulator_draws_the_shots_of_the_device(shots):
    events, flips, flags = shots
    places = places_in(STATED)
    ours = LossSimulator(STATED, places, Leakage.stated_in(places))(len(events), np.random.default_rng(0))
    found = np.hstack([unpacked(ours.events, CIRCUIT.num_detectors), ours.flips, ours.flags]).astype(np.float32)
    expected = np.hstack([events, flips, flags]).astype(np.float32)
    together, truly = found.T @ found, expected.T @ expected
    assert (abs(together - truly) / np.sqrt(together + truly + 1)).max() < 5


def with_cz_and_echoes(circuit):
    text = re.sub(
        r"CX (.*)", lambda own: "H {0}\nCZ {1}\nH {0}".format(" ".join(own[1].split()[1::2]), own[1]), str(circuit)
    )
    return stim.Circuit(text.replace("TICK", "X 1 3 10\nTICK"))


@pytest.mark.parametrize("circuit", [CIRCUIT, with_cz_and_echoes(CIRCUIT), memory("color_code:memory_xyz", rounds=4)])
def test_all_that_one_loss_does_lies_in_its_envelope(circuit):
    circuit, rng = circuit.without_noise(), np.random.default_rng(0)
    places = places_in(stating_loss(circuit, LOSS))
    entries, own = places.scrambles(), places.symptoms
    starts = own.detector_starts
    vectors = [
        sum(2 << int(d) for d in own.detectors[starts[k] : starts[k + 1]]) + int(own.flips[k, 0])
        for k in range(len(own.flips))
    ]
    for onset in rng.choice(np.flatnonzero(places.is_gate & (places.places["previous"] >= 0)), 40):
        gone = (places.lives == places.lives[onset]) & (np.arange(len(places.places)) >= onset)
        envelope = Subspace()
        for symptom in entries.symptoms[np.where(entries.is_at_onset, entries.places == onset, gone[entries.places])]:
            envelope.add(vectors[symptom])
        table = places.places.copy()
        table["leak"] = np.arange(len(table)) == onset
        shots = LossSimulator(circuit, places._replace(places=table), Leakage(is_stated=True))(10, rng)
        for events, flips in zip(shots.events, shots.flips, strict=True):
            assert not envelope.reduced(2 * int.from_bytes(events.tobytes(), "little") + int(flips[0]))[0]


def test_the_untrained_decoder_uses_stated_loss_with_flags_and_without(shots):
    events, flips, flags = shots
    decoder = CircuitDecoder.load(STATED)
    blind, unflagged = (failures(own.decode_batch(events), flips) for own in (CircuitDecoder.load(CIRCUIT), decoder))
    flagged = failures(decoder.decode_batch(events, leaked=flags), flips)
    assert flagged < 0.5 * unflagged < 0.45 * blind
    results = {own.decoder: own.failures for own in toric_dist.evaluate(circuit=STATED, shots=len(events), workers=1)}
    for name, wanted in (("model", flagged), ("unflagged", unflagged), ("untrained", blind)):
        assert abs(results[name] - wanted) < 4 * (2 * wanted) ** 0.5


def test_loss_may_be_all_of_the_noise():
    events, flips, flags = lossy_shots(CIRCUIT.without_noise(), 1000, 0.001)
    predicted = CircuitDecoder.load(stating_loss(CIRCUIT.without_noise(), 0.001)).decode_batch(events, leaked=flags)
    assert failures(predicted, flips) <= 2 < 0.1 * flips.sum()


@pytest.mark.parametrize("has_flags", [True, False])
def test_the_fit_tells_loss_from_leakage_that_never_relaxes(has_flags, shots):
    leaky = leaky_shots(CIRCUIT, len(shots[0]), leak=LOSS, relax=0, flagged=1, false_flag=0)
    for (events, _, flags), is_loss in ((shots, True), (leaky, False)):
        found = fit_leakage(CIRCUIT, prior_of(CIRCUIT), packed(events), packed(flags) if has_flags else None).leakage
        rates = np.array(found.leak)[sorted(CIRCUIT.get_final_qubit_coordinates())]
        assert (found.is_loss, rates.mean(), found.relax) == (
            is_loss,
            pytest.approx(LOSS, rel=0.2),
            pytest.approx(0, abs=0.05),
        )


def test_training_with_nothing_stated_decodes_as_if_the_loss_were(capsys, shots):
    events, flips, flags = shots
    CIRCUIT.to_file("circuit.stim")
    np.save("shots", np.hstack([events, flips])[:6000]), np.save("flags", flags[:6000])
    toric_dist.train("run", circuit="circuit.stim", recorded="shots.npy", leaked="flags.npy", serial=True, updates=2)
    assert "stays lost until it is reset" in capsys.readouterr().err
    trained, told = (
        failures(CircuitDecoder.load(own).decode_batch(events[6000:], leaked=flags[6000:]), flips[6000:])
        for own in ("run", STATED)
    )
    assert trained < 1.2 * told
    [simulated, _] = toric_dist.evaluate("run", shots=6000, decoders=["model"], workers=1)
    assert abs(simulated.failures - trained) < 4 * (2 * trained) ** 0.5


@pytest.mark.parametrize("share", [0.002, 0.02, 0.1])
def test_flags_that_mean_only_a_lost_result_do_no_harm(share):
    circuit, rng = memory(d=3, rounds=6, p=0.004), np.random.default_rng(0)
    results = circuit.compile_sampler(seed=0).sample(20_000)
    flags = rng.random(results.shape) < share
    events, flips = circuit.compile_m2d_converter().convert(measurements=results & ~flags, separate_observables=True)
    decoder = CircuitDecoder.load(circuit)
    assert failures(decoder.decode_batch(events, leaked=flags), flips) < failures(decoder.decode_batch(events), flips)


@pytest.mark.parametrize(
    "noise", ["I_ERROR[correlated_loss:0](0.01) 1", "II_ERROR(0.1, 0.1) 1 2", "I_ERROR[LEAK:0.1] 1"]
)
def test_noise_that_cannot_be_simulated_is_refused(noise, cli):
    stim.Circuit(str(CIRCUIT).replace("TICK", f"{noise}\nTICK")).to_file("circuit.stim")
    for command in (["eval"], ["analyze", "low-p"]):
        code, out, err = cli(*command, "--circuit", "circuit.stim")
        assert (code, out, "cannot be simulated" in err) == (2, "", True)
    np.save("shots", np.hstack(shots_of(CIRCUIT, 100)))
    assert cli("eval", "--circuit", "circuit.stim", "--recorded", "shots.npy")[0] == 0


def test_loss_beside_leakage_is_refused():
    with pytest.raises(InputError, match="both loss and leakage"):
        CircuitDecoder.load(STATED + stim.Circuit("I_ERROR[LEAKAGE](0.1) 1"))
