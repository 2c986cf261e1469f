import json
from pathlib import Path

import numpy as np
import pymatching
import pytest

from toric_dist import InputError
from toric_dist.code_search.agent import Agent, ClipNetwork
from toric_dist.code_search.agent_file import load_career, save_career
from toric_dist.code_search.cellulation import square
from toric_dist.code_search.scenario import Scenario, Stage, read_scenario, to_toml
from toric_dist.code_search.trials import Career, advance
from toric_dist.code_search.verdict import estimate, meets_target
from toric_dist.support.presets import FOLDER, preset_path

FILE = Path("scenario.toml")


def test_the_lazy_agent_agrees_with_the_papers_update_taken_every_step(monkeypatch):
    monkeypatch.setattr("toric_dist.code_search.agent._DARK", 0)
    scenario, stage, memory, rng = (
        Scenario(immunity=1000),
        Stage(eta=0.2, gamma=0.05),
        ClipNetwork(),
        np.random.default_rng(0),
    )
    sizes = {(): 3, (0,): 6, (1,): 2}
    h, glow = ({percept: np.full(size, start) for percept, size in sizes.items()} for start in (1.0, 0.0))
    for trial in range(40):
        agent, rewarded = Agent(scenario, stage, memory, rng), trial % 3 != 2
        walk = [(), (trial % 2,)]
        for percept in walk:
            glow = {key: 0.8 * values for key, values in glow.items()}
            glow[percept][agent.choose(percept, sizes[percept])] = sizes[percept] / 3
            h = {key: h[key] + (rewarded and percept == walk[-1]) * glow[key] + 0.05 * (1 - h[key]) for key in h}
        agent.end_trial(rewarded=rewarded)
    for percept in sizes:
        assert agent.h_values(memory.clips[percept]) == pytest.approx(h[percept])
    drawn = np.bincount([Agent(scenario, Stage(gamma=0), memory, rng).choose((), 3) for _ in range(5000)], minlength=3)
    assert drawn / 5000 == pytest.approx(np.exp(2 * h[()]) / np.exp(2 * h[()]).sum(), abs=0.02)


def test_clips_of_unrewarded_trials_go_at_once_and_unused_ones_after_their_immunity():
    memory, known = ClipNetwork(), []
    for percept, rewarded in [((1,), False), ((2,), True), ((3,), True), ((3,), True)]:
        agent = Agent(Scenario(immunity=2), Stage(gamma=0.9, eta=1), memory, np.random.default_rng(0))
        agent.choose(percept, 4)
        agent.end_trial(rewarded=rewarded)
        known.append([key for (key,) in memory.clips])
    assert known == [[], [2], [2, 3], [3]]


def test_a_code_at_the_target_is_rarely_declared_below_it():
    rate = estimate((), Stage(z=0.2), 20_000_000).rate
    assert sum(meets_target((), Stage(z=0.2, target=rate, confidence=0.99), seed) for seed in range(300)) <= 3
    assert all(meets_target((), Stage(z=0.2, target=3 * rate), seed) for seed in range(1, 4))


def test_an_agent_learns_and_one_that_was_saved_goes_on_the_same():
    scenario = Scenario(beta=4, stages=(Stage(z=0.1, trials=300),))
    whole = advance(Career("agent", 0), scenario, seconds=600)
    assert np.mean(whole.added[-50:]) < 10 < np.mean(whole.added[:6])  # random moves need about 21
    save_career(Path("agent.json"), advance(Career("agent", 0), scenario, seconds=0.05))
    assert advance(load_career(Path("agent.json")), scenario, seconds=600) == whole
    Path("agent.json").write_text(Path("agent.json").read_text().replace('"first_trial": 0', '"first_trial": 1'))
    with pytest.raises(InputError, match="damaged"):
        load_career(Path("agent.json"))


@pytest.mark.parametrize("name", sorted(path.stem for path in (FOLDER / "codes").glob("*.toml")))
def test_a_saved_scenario_reads_back(name):
    scenario = read_scenario(preset_path(name, "codes"), {})
    FILE.write_bytes(to_toml(scenario))
    assert read_scenario(FILE, {}) == scenario


def test_flawed_plaquettes_have_the_papers_rates():
    x, z = read_scenario(preset_path("correlated", "codes"), {}).stages[0].rates(square())
    assert (sorted(x), set(z)) == (pytest.approx([0.02] * 11 + [0.52] * 6 + [1]), {0.1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("z = 1.5", "z must be between 0 and 1"),
        ("z = 0.1\ntargett = 0.1", "nearest is 'target'"),
        ("[[flaws]]\nface = 9\nx = 0.1", "face must be between 0 and 8"),
        ("[[flaws]]\nx = 0.1", "one qubit, one face or one vertex"),
        ("[flaws]\nface = 1", r"\[\[flaws\]\]"),
        ("trials = 5", "there is no noise"),
    ],
)
def test_a_bad_scenario_is_refused_by_name(text, message):
    FILE.write_text(text)
    with pytest.raises(InputError, match=message):
        read_scenario(FILE, {})


def test_the_command_writes_a_code_that_pymatching_loads_and_can_be_continued(cli):
    FILE.write_text(
        "z = 0.1\ntarget = 0.004\nagents = 1\nnewcomers = true\n[[stages]]\ntrials = 9\n[[stages]]\ntrials = 30"
    )
    code, out, _ = cli("optimize-code", "--config", FILE, "--out", "run", "--json", "--workers", 1)
    report = json.loads(out.splitlines()[-1])
    assert code == 0
    assert report["logical_error_rate"] < 0.004 < report["start"]["logical_error_rate"]
    assert report["pauli_error_rate"] < report["start"]["pauli_error_rate"]
    assert report["added_qubits"].keys() == {"agents", "newcomers", "random"}
    arrays = np.load("run/code.npz")
    matching = pymatching.Matching.from_check_matrix(arrays["hx"], faults_matrix=arrays["logical_x"])
    assert matching.num_edges == 18 + report["best_added_qubits"] == 18 + len(report["moves"])
    assert np.array_equal(matching.decode_batch(arrays["hx"].T), arrays["logical_x"].T)

    assert "already holds a run" in cli("optimize-code", "--out", "run")[2]
    assert "z is 0.1, not 0.2" in cli("optimize-code", "--out", "run", "--resume", "--set", "z=0.2")[2]
    assert "best code" in cli("optimize-code", "--out", "run", "--resume", "--trials", 35, "--workers", 1)[1]
    assert [len(load_career(Path(f"run/agents/{name}-0.json")).added) for name in ("agent", "newcomer")] == [44, 35]
