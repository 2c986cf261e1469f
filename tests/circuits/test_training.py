import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
import stim
import torch
from circuit_cases import failures, memory, shots_of
from processes import metrics

import toric_dist
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.source import error_model_of
from toric_dist.circuits.sampling import sample
from toric_dist.circuits.settings import CircuitSettings
from toric_dist.circuits.solvers.ensemble.solver import EnsembleSolver
from toric_dist.circuits.solvers.weighing.choice import choose
from toric_dist.circuits.solvers.weighing.guide_weights import NO_GUIDE
from toric_dist.circuits.solvers.weighing.model_file import load_circuit_model
from toric_dist.circuits.solvers.weighing.network import KernelNetwork, control
from toric_dist.circuits.training.guide import FailedLooks, GuideNetwork
from toric_dist.circuits.training.guide_task import GuideTask
from toric_dist.circuits.training.network import network_of
from toric_dist.circuits.training.records import LOGICALS, class_loss, records_of
from toric_dist.circuits.training.searcher import Searcher
from toric_dist.storage.run_folder import find_model
from toric_dist.training.settings import RunSettings

QUICK = {"serial": True, "updates": 4, "envs": 128, "warm_up": 128, "batch_size": 32, "probe_shots": 0}
MEMORY = {"noise": "circuit", "d": 3, "rounds": 2, "p": 0.01}


def weights(run):
    return network_of(load_circuit_model(find_model(run))).flat_weights()


def test_the_loss_is_the_log_of_the_chance_that_the_decoder_gives_the_right_class():
    circuit = toric_dist.stim_circuit(d=3, p=0.008, noise="circuit", rounds=8)
    model = load_circuit_model(find_model("circuit"))
    decoder, network = Searcher(ErrorModel.of(error_model_of(circuit))), network_of(model)
    search, _ = decoder(sample(circuit, 300, np.random.default_rng(0)).events)
    proposals = search.rounds[0].blocks[0]
    values = KernelNetwork(model.weights)(proposals)
    assert values == pytest.approx(network.values(proposals), abs=5e-3)
    sure = proposals._replace(margins=proposals.margins + 100)
    result = choose(sure, values, np.zeros((0, 1), np.uint64), np.zeros((len(sure.classes), 0)))
    classes, confidence = result.classes, 1 - result.failure_probabilities
    records, _ = records_of(proposals, classes ^ proposals.classes, values)
    losses = class_loss(network, {name: torch.from_numpy(records[name].copy()) for name in records.dtype.names}).losses
    shots, counts = np.unique(proposals.logicals["shot"], return_counts=True)
    whole = counts <= LOGICALS
    assert (counts[whole] > 2).sum() > 20
    assert torch.exp(-losses).detach().numpy()[whole] == pytest.approx(confidence[shots][whole], abs=5e-3)


def test_from_the_control_three_processes_learn_and_the_run_decodes_without_its_circuit(cli):
    circuit = memory(p=0.01)
    circuit.to_file("circuit.stim")
    learning = "--set init= --set updates=250 --set learning_rate=3e-3 --set ramp_updates=10 --set probe_shots=30000"
    code, _, err = cli("train", "--circuit", "circuit.stim", "--out", "run", *learning.split())
    assert (code, "device: cpu" in err, "correlated matching" in err) == (0, True, True), err
    probe = metrics()[-1]["probe"]
    assert probe["success"] > probe["control"] > probe["correlated"]

    Path("circuit.stim").unlink()
    events, flips = shots_of(circuit, 5000)
    stim.write_shot_data_file(data=events, path="events.b8", format="b8", num_detectors=24)
    assert cli("decode", "run", "--in", "events.b8", "--out", "flips.01", "--confidence", "sure.txt")[0] == 0
    wrong = failures(np.loadtxt("flips.01")[:, None], flips)
    assert wrong == pytest.approx((1 - np.loadtxt("sure.txt")).sum(), rel=0.2)
    line = json.loads(cli("eval", "run", "--shots", 50, "--json")[1].splitlines()[0])
    assert (line["d"], line["p"], line["noise"], line["shots"]) == (None, None, "circuit.stim", 50)
    assert cli("train", "--out", "run", "--resume", "--set", "updates=251", "--serial")[0] == 2
    assert cli("plot", "run")[0] == 0


def test_a_resumed_run_equals_an_uninterrupted_one_and_starts_from_the_bundled_model():
    steady = QUICK | MEMORY | {"decay": 0}
    toric_dist.train("run", **steady)
    resumed = weights(toric_dist.train("run", resume=True, updates=20))
    assert np.array_equal(resumed, weights(toric_dist.train(**steady | {"updates": 20})))
    assert 0 < np.abs(resumed - weights("circuit")).max() < 0.01
    [result, _] = toric_dist.evaluate("run", shots=10, decoders=["model"])
    assert (result.d, result.rounds, result.p) == (3, 2, 0.01)


def test_a_colour_code_trains_and_a_network_that_loses_to_its_control_is_not_used(capsys):
    circuit = colour_memory(5, 2, 0.004)
    circuit.to_file("colour.stim")
    events = shots_of(circuit, 500)[0]
    untrained = toric_dist.CircuitDecoder.load(circuit).decode_details(events).confidence
    for run, rate, probed in (("gentle", 1e-2, 0), ("ruinous", 1, 2000)):
        toric_dist.train(
            run,
            circuit="colour.stim",
            **QUICK | {"learning_rate": rate, "ramp_updates": 1, "probe_shots": probed, "learns": "scorer"},
        )
        confidence = toric_dist.CircuitDecoder.load(run).decode_details(events).confidence
        is_control = np.allclose(confidence, untrained, atol=1e-3)
        assert is_control == ("lost to its control" in capsys.readouterr().err) == (run == "ruinous")


def test_a_guide_learns_what_a_failed_first_look_needs_and_its_model_searches_by_it(monkeypatch, capsys):
    circuit = colour_memory(7, 3, 0.004)
    circuit.to_file("colour.stim")
    settings = QUICK | {"init": "", "updates": 60, "learning_rate": 0.02, "ramp_updates": 1, "samples_per_insert": 8}
    toric_dist.train("run", circuit="colour.stim", **settings)
    model = ErrorModel.of(circuit.detector_error_model()).components
    looks, rng = FailedLooks(model, EnsembleSolver(model, control, 0)), np.random.default_rng(1)
    records = np.concatenate([looks.draw(rng) for _ in range(80)])

    def share_ranked_above(guide):
        log_odds = GuideNetwork.of(guide)(torch.tensor(records["inputs"].copy())).detach().numpy()
        pairs = records["is_needed"][:, :, None] > records["is_needed"][:, None]
        return (log_odds[:, :, None] < log_odds[:, None])[pairs].mean()

    assert share_ranked_above(load_circuit_model(Path("run/model.safetensors")).guide) < 0.95 * share_ranked_above(
        NO_GUIDE
    )
    events = shots_of(circuit, 200)[0]
    trained, untrained = toric_dist.CircuitDecoder.load("run"), toric_dist.CircuitDecoder.load(circuit)
    assert ("with a network" in repr(trained), "with a network" in repr(untrained)) == (True, False)
    assert (trained.decode_details(events).confidence != untrained.decode_details(events).confidence).any()

    monkeypatch.setattr(GuideTask, "failures", lambda _, guide: int(guide.head.any()))
    toric_dist.train("lost", circuit="colour.stim", **QUICK | {"init": "run", "probe_shots": 16})
    assert "lost to its control" in capsys.readouterr().err
    assert "with a network" not in repr(toric_dist.CircuitDecoder.load("lost"))


def test_a_run_from_before_the_guide_goes_on_with_its_scorer():
    colour_memory(5, 2, 0.004).to_file("colour.stim")
    toric_dist.train("run", circuit="colour.stim", learns="scorer", **QUICK)
    config = Path("run/config.toml")
    config.write_text(config.read_text().replace('learns = "scorer"', "").replace("version = 6", "version = 5"))
    assert toric_dist.train("run", resume=True, updates=6).updates == 6
    assert load_circuit_model(Path("run/model.safetensors")).weights


def test_a_changed_circuit_is_noticed_on_resuming():
    memory().to_file("circuit.stim")
    toric_dist.train("run", circuit=Path("circuit.stim"), **QUICK)
    memory(p=0.007).to_file("circuit.stim")
    with pytest.raises(toric_dist.InputError, match="has changed"):
        toric_dist.train("run", resume=True, updates=9)


def test_every_setting_of_a_circuit_changes_what_is_learned():
    changes = {"noise": "phenomenological", "d": 4, "rounds": 3, "p": 0.02, "width": 8}
    on_devices = {
        "circuit",
        "recorded",
        "recorded_obs",
        "measurements",
        "ran_without_feedback",
        "sweep",
        "leaked",
        "held_back",
        "unchecked",
        "recorded_from",
    }
    own = {field.name for field in dataclasses.fields(CircuitSettings)} - vars(RunSettings()).keys()
    assert own == changes.keys() | on_devices | {"learns"}  # which the tests of the colour code change
    usual = weights(toric_dist.train(init="", **QUICK | MEMORY))
    for name, value in changes.items():
        assert not np.array_equal(weights(toric_dist.train(init="", **QUICK | MEMORY | {name: value})), usual)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train --rounds 3", "--set noise=circuit"),
        ("train --noise circuit --set inputs=hint", "inputs is a setting for an agent on the toric code"),
        ("train --p 0.1", "p is a setting for the circuit decoder"),
        ("train --noise circuit --init depolarizing", "needs a model for circuits"),
        ("train --noise circuit --set width=8", "with width 48"),
        ("train --recorded events.b8", "circuit"),
        ("eval --noise circuit --decoders bp-sums", "unknown decoder for a circuit"),
        ("decode", "add --d D"),
    ],
)
def test_settings_that_do_not_suit_a_circuit_are_refused(command, message, cli):
    code, _, err = cli(*command.split())
    assert (code, message in err, list(Path().iterdir())) == (2, True, []), err
