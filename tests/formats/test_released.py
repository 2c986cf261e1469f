"""Files as each format version wrote them. They must open in every later release, so they are never regenerated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import stim
from css_cases import HAMMING

import toric_dist
from toric_dist.circuits.agent.agent import GraphAgent
from toric_dist.circuits.agent.board import TannerBoard
from toric_dist.circuits.agent.model_file import load_agent
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.fitted_circuit import as_stated


@pytest.fixture(autouse=True)
def _copies(_in_an_empty_folder):
    shutil.copytree(Path(__file__).parent / "version-1", ".", dirs_exist_ok=True)
    shutil.copytree(Path(__file__).parent / "version-2", "2")
    shutil.copytree(Path(__file__).parent / "version-3", "3")
    shutil.copytree(Path(__file__).parent / "version-4", "4")
    shutil.copytree(Path(__file__).parent / "version-5", "5")
    shutil.copytree(Path(__file__).parent / "version-6", "6")
    shutil.copytree(Path(__file__).parent / "version-7", "7")


def test_a_model_gives_the_q_values_that_it_gave():
    assert toric_dist.Decoder.load("run").q_values([1, 1] + [0] * 16).max() == pytest.approx(0.47274, abs=1e-4)


@pytest.mark.parametrize(("run", "best"), [("3/dense", -1.07643), ("4/memory", -3.65986), ("6/rewards", -3.24767)])
def test_a_model_with_a_dense_term_gives_the_q_values_that_it_gave(run, best):
    assert toric_dist.Decoder.load(run).q_values([1, 1] + [0] * 16).max() == pytest.approx(best, abs=1e-4)


def test_a_model_keeps_its_finish():
    old, new = toric_dist.Decoder.load("run"), toric_dist.Decoder.load("2/sums.safetensors")
    assert (old._q.spec.finish, new._q.spec.finish) == ("forest", "sums")
    assert new.q_values([1, 1] + [0] * 16).max() == pytest.approx(-2.39437, abs=1e-4)


def test_results_of_a_search_are_recalled():
    [result] = toric_dist.evaluate("2/sums.safetensors", shots=40, decoders=["model"], search=2, csv="2/results.csv")
    assert (result.successes, result.seconds) == (21, 0.005373)


@pytest.mark.parametrize("run", ["run", "2/run", "3/dense", "4/memory", "6/rewards"])
def test_a_run_resumes(run, capsys):
    assert toric_dist.train(run, resume=True, updates=5).updates == 5
    assert "and 3 updates" in capsys.readouterr().err


def test_results_are_recalled_and_their_shots_are_still_the_same_shots():
    recalled = toric_dist.evaluate("run", shots=40, decoders=["model", "matching"], csv="results.csv")
    assert [(result.successes, result.fallbacks, result.seconds) for result in recalled] == [
        (13, 35, 0.192393),
        (21, 0, 0.000062),
    ]
    assert toric_dist.evaluate(d=3, shots=40, decoders=["matching"])[0].successes == 21


def test_an_agent_goes_on(cli):
    def record():
        return json.loads(Path("code/agents/agent-0.json").read_text())["agent"]["added"]

    before = record()
    assert cli("optimize-code", "--resume", "--out", "code", "--trials", 4, "--workers", 1)[0] == 0
    assert record()[:-1] == before


def test_a_devices_run_decodes_as_it_did_and_resumes_without_the_users_files():
    confidence = toric_dist.CircuitDecoder.load("3/device").decode_details([[1, 0, 0, 0, 1, 0, 0, 1]]).confidence
    assert confidence[0] == pytest.approx(0.9154, abs=1e-3)
    assert toric_dist.train("3/device", resume=True, updates=4).updates == 4


def test_a_run_on_a_circuit_that_cannot_be_matched_decodes_as_it_did_resumes_and_keeps_its_results():
    predicted, confidence = toric_dist.CircuitDecoder.load("5/unmatched").decode_details([[1, 1, 0, 1]])
    assert (predicted.tolist(), confidence[0]) == ([[1]], pytest.approx(0.6874, abs=5e-4))  # its control has 0.6863
    recalled = toric_dist.evaluate("5/unmatched", shots=40, csv="5/results.csv")
    assert [(result.successes, result.seconds) for result in recalled] == [(39, 0.002315), (39, 0.001888)]
    assert toric_dist.train("5/unmatched", resume=True, updates=4).updates == 4


def test_a_run_on_a_device_that_leaks_decodes_as_it_did_and_resumes():
    events, flags = [[0, 0, 1, 0, 1, 1, 0, 1, 0, 0]] * 2, [[0, 0, 0, 1] + [0] * 7, [0] * 11]
    confidence = toric_dist.CircuitDecoder.load("6/leaky").decode_details(events, leaked=flags).confidence
    assert confidence == pytest.approx([0.8972, 0.9755], abs=1e-3)
    assert toric_dist.train("6/leaky", resume=True, updates=401).updates == 401


def test_an_agent_for_any_code_gives_the_q_values_that_it_gave_resumes_and_keeps_its_results():
    recalled = toric_dist.evaluate(
        "7/agent", shots=40, decoders=["agent", "control"], postselect=[0], csv="7/results.csv"
    )
    assert [(result.successes, result.discards, result.seconds, result.gaps[:1]) for result in recalled] == [
        (38, 2, 0.010883, ()),
        (38, 2, 0.00025, ((10, 3, 0),)),
    ]
    model = load_agent(Path("7/agent/model.safetensors"))
    agent = GraphAgent.of(model, TannerBoard.of(ErrorModel.of(model.error_model)))
    assert agent(np.array([[1, 0, 1, 0, 0, 0]], np.uint8)).max() == pytest.approx(-0.7815, abs=1e-3)
    assert toric_dist.train("7/agent", resume=True, updates=5).updates == 5


def test_a_design_resumes_with_its_schedule():
    shutil.copytree(Path(__file__).parent / "design-1", "designed")
    stored = json.loads(Path("designed/schedule.json").read_text())["layers"]
    found = toric_dist.design(HAMMING, HAMMING, time=0, out="designed", resume=True)
    assert (len(stored), json.loads(json.dumps(found.layers))) == (6, stored)


def test_a_fit_resumes_and_its_circuit_knows_what_was_stated(cli):
    shutil.copytree(Path(__file__).parent / "fit-1", "fit")
    stated = as_stated(stim.Circuit.from_file("fit/fitted.stim"))
    assert "DEPOLARIZE2(0.01)" in str(stated)
    Path("more.01").write_text("0" * stated.num_detectors + "\n")
    code, out, err = cli("fit", "--circuit", "fit/stated.stim", "--recorded", "more.01", "--out", "fit", "--resume")
    assert (code, "to 301 shots" in out) == (0, True), err
