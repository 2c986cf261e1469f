"""The agent on circuits, error models and check matrices."""

import itertools
import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import stim
import torch
from circuit_cases import memory
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from processes import metrics
from safetensors.numpy import load_file
from torch.nn.functional import binary_cross_entropy_with_logits

import toric_dist
from toric_dist.agent.rollout import play_out
from toric_dist.circuits.agent.agent import GraphAgent
from toric_dist.circuits.agent.board import TannerBoard
from toric_dist.circuits.agent.model_file import load_agent
from toric_dist.circuits.agent.network import GraphNetwork
from toric_dist.circuits.agent.settings import GraphSpec
from toric_dist.circuits.css.bicycle import bicycle_memory
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.source import error_model_of
from toric_dist.training.network import seeded

SMALL = {"serial": True, "probe_shots": 0, "warm_up": 64, "width": 8}
TORIC = {"noise": "phenomenological", "d": 3, "p": 0.03}


def board_of(source):
    return TannerBoard.of(ErrorModel.of(error_model_of(source)))


def untrained(board, **spec):
    return GraphAgent(seeded(lambda: GraphNetwork(GraphSpec(**spec), board)))


BOARDS = [board_of(own) for own in (toric_dist.stim_circuit(**TORIC), memory(p=0.01), bicycle_memory(18, 2, 0.004))]


def test_episodes_have_the_events_and_the_flips_that_stim_samples():
    board, shots = BOARDS[1], 40_000
    errors = board.draw(np.random.default_rng(0), np.ones(shots))
    ours = np.column_stack([board.syndromes(errors), board.classes(errors)]).astype(float)
    theirs = memory(p=0.01).compile_detector_sampler(seed=0).sample(shots, append_observables=True).astype(float)
    together, expected = ours.T @ ours, theirs.T @ theirs
    assert (np.abs(together - expected) < 5 * np.sqrt(together + expected + 1)).all()


@given(st.sampled_from(BOARDS), st.integers(0, 1000))
def test_averaging_changes_neither_the_syndrome_nor_the_class(board, seed):
    rng = np.random.default_rng(seed)
    errors = board.draw(rng, np.full(30, 2.0))
    moved = errors.copy()
    board.averaged(moved, 3, rng)
    assert (moved != errors).any()
    assert np.array_equal(board.syndromes(moved), board.syndromes(errors))
    assert np.array_equal(board.classes(moved), board.classes(errors))


def test_labels_share_two_paths_by_their_odds():
    square = "error(0.1) D0 D1\nerror(0.1) D1 D2\nerror(0.05) D0 D3\nerror(0.05) D2 D3\nerror(0.01) D0 L0"
    board = board_of(stim.DetectorErrorModel(square))
    is_likely, is_rare = np.isclose(board.priors, 0.1), np.isclose(board.priors, 0.05)
    [[shares]] = board.averaged(is_rare[None].astype(np.uint8), 20_000, np.random.default_rng(0))
    assert shares == pytest.approx(0.8 * is_likely + 0.2 * is_rare, abs=0.02)


def test_averaging_does_not_make_errors_heavier_where_each_has_many_partners():
    board, rng = board_of(bicycle_memory(36, 2, 0.002)), np.random.default_rng(0)
    errors = board.draw(rng, np.ones(150))
    before = errors.sum()
    board.averaged(errors, 100, rng)
    assert errors.sum() == pytest.approx(before, rel=0.1)


def test_on_a_tree_the_untrained_network_has_the_exact_posterior():
    lines = ["error(0.1) D0 L0", "error(0.2) D0 D1", "error(0.05) D1 D2", "error(0.3) D1", "error(0.15) D2"]
    board = board_of(stim.DetectorErrorModel("\n".join(lines)))
    errors = np.array(list(itertools.product((0, 1), repeat=5)), np.uint8)
    odds = np.where(errors, board.priors, 1).prod(axis=1)  # the network takes a chance for its odds
    for syndrome in np.array(list(itertools.product((0, 1), repeat=3)), np.uint8):
        weights = odds * (board.syndromes(errors) == syndrome).all(axis=1)
        planes = torch.tensor([[*syndrome, 0, 0, 0, 0, 0]])
        chances = untrained(board, depth=40).network.step(planes)[1].sigmoid()[0]
        assert chances.tolist() == pytest.approx(weights @ errors / weights.sum(), abs=1e-3)


def test_sparse_layers_have_the_gradients_of_dense_ones():
    layer, board = untrained(BOARDS[1]).network.propagation.partners, BOARDS[1]
    dense = torch.tensor(board.partners.toarray(), dtype=torch.float32)
    x = torch.rand(board.n, 3, requires_grad=True)
    for ours, theirs in ((layer(x), dense @ x), (layer.transposed(x), dense.T @ x)):
        assert torch.allclose(*(torch.autograd.grad(own.square().sum(), x)[0] for own in (ours, theirs)), atol=1e-5)


def test_defects_with_two_equal_paths_are_joined_by_one_of_them_wherever_they_lie():
    board = board_of(toric_dist.stim_circuit(d=5, p=0.02, noise="phenomenological"))
    pairs = np.transpose(np.triu((board.matrix.T @ board.matrix).toarray(), 1).nonzero())[::25]
    errors = board.flips(pairs[:, 0]) ^ board.flips(pairs[:, 1])
    played = play_out(untrained(board), board.syndromes(errors))
    assert (played.fallbacks.any(), played.lengths.max()) == (False, 2)
    assert not board.classes(played.corrections ^ errors).any()


@pytest.mark.parametrize("preset", ["pure", "rewards"])
def test_a_run_learns_its_labels_and_resumes_exactly(preset):
    settings = SMALL | TORIC | {"preset": preset, "decay": 0, "p_growth": 0, "report_every": 0.01, "depth": 4}
    toric_dist.train("run", updates=20, **settings)
    toric_dist.train("run", resume=True, updates=150)
    resumed, whole = (
        load_file(Path(run, "model.safetensors")) for run in ("run", toric_dist.train(updates=150, **settings))
    )
    assert all(np.array_equal(resumed[name], whole[name]) for name in whole)
    board = BOARDS[0]
    errors = board.draw(np.random.default_rng(0), np.ones(500))
    if preset == "rewards":  # whose labels are its own flips, where they were right
        flips = play_out(untrained(board, depth=4), board.syndromes(errors)).corrections
        errors = flips[board.classes(flips ^ errors) == 0]
        board.averaged(errors, 8, np.random.default_rng(0))
    planes = torch.from_numpy(np.hstack([board.syndromes(errors), 0 * errors]))
    trained, plain = (
        binary_cross_entropy_with_logits(agent.network.step(planes)[1], torch.from_numpy(errors).float()).item()
        for agent in (GraphAgent.of(load_agent(Path("run/model.safetensors")), board), untrained(board, depth=4))
    )
    assert trained < plain


def test_three_processes_train_on_a_circuit_that_the_model_then_carries(cli):
    memory(p=0.01).to_file("memory.stim")
    status, _, err = cli("train", "--preset", "pure", "--circuit", "memory.stim", "--set", "updates=5", "--out", "run")
    assert (status, "failures: agent alone" in err) == (0, True), err
    assert metrics()[-1]["probe"].keys() >= {"agent", "bp_flip", "matching"}
    Path("memory.stim").unlink()
    rows = {
        row["decoder"]: row for row in map(json.loads, cli("eval", "run", "--shots", 500, "--json")[1].splitlines())
    }
    assert list(rows) == ["model", "agent", "bp-flip", "control", "matching", "correlated"]
    assert all(row["successes"] > 440 for row in rows.values())
    assert [cli(*words)[0] for words in (("plot", "run"), ("show", "run", "--shot", 2))] == [0, 0]


def test_a_fallback_is_the_agents_failure_and_the_circuit_decoders_shot(monkeypatch):
    monkeypatch.setattr(GraphAgent, "pass_limit", 1)
    circuit = toric_dist.stim_circuit(**TORIC)
    run = toric_dist.train(preset="pure", updates=1, **TORIC | SMALL)
    model, agent = toric_dist.evaluate(run, shots=600, decoders=["model", "agent"], workers=1)[:2]
    assert agent.fallbacks == model.fallbacks > 0
    assert 0 < model.successes - agent.successes <= agent.fallbacks
    events = circuit.compile_detector_sampler(seed=0).sample(600)
    ours, theirs = (toric_dist.CircuitDecoder.load(own, circuit=circuit).decode_details(events) for own in (run, None))
    fell_back = ~np.isnan(ours.confidence)
    assert 0 < fell_back.sum() < 600
    assert np.array_equal(ours[0][fell_back], theirs[0][fell_back])


def test_a_check_matrix_trains_with_its_observables_and_rate():
    np.save("checks.npy", np.eye(4, 5) + np.eye(4, 5, 1))
    np.save("logical.npy", np.eye(1, 5))
    stated = {"checks": "checks.npy", "observables": "logical.npy", "p": 0.2}
    run = toric_dist.train(preset="rewards", updates=3, **stated | SMALL)
    [agent] = toric_dist.evaluate(run, shots=5000, decoders=["agent"], workers=1)
    assert 1 - agent.success_rate == pytest.approx(0.05792, abs=0.012)  # three or more of five
    for missing, message in (("observables", "need --observables"), ("p", "add --p")):
        with pytest.raises(toric_dist.InputError, match=message):
            toric_dist.train(preset="pure", **{name: own for name, own in stated.items() if name != missing})


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ("", "no noise"),
        ("HERALDED_ERASE(0.1) 0\nDETECTOR rec[-1]", "heralds"),
        ("X_ERROR(0.1) 0\nLEAKAGE(0.1) 0", "leakage"),
    ],
)
def test_a_circuit_that_the_game_lacks_is_refused(noise, message):
    Path("c.stim").write_text(f"R 0\n{noise}\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    with pytest.raises(toric_dist.InputError, match=message):
        toric_dist.train(preset="pure", circuit="c.stim")


def test_in_gymnasium_an_action_toggles_that_error_of_the_model():
    model = memory(p=0.01).detector_error_model().flattened()
    env = gymnasium.make("toric_dist.env.gym:ToricDist-v0", circuit=model, max_steps=10**6)
    check_env(env.unwrapped, skip_render_check=True)
    every = np.eye(model.num_errors, dtype=bool)
    symptoms = model.compile_sampler().sample(len(every), recorded_errors_to_replay=every)[0]
    before, info = env.reset(seed=0)
    assert np.array_equal(info["action_mask"], (symptoms & before).any(axis=1))
    for action, own in enumerate(symptoms):
        after = env.step(action)[0]
        assert np.array_equal(before ^ after, own)
        before = after


def test_the_bundled_agent_plays_a_code_that_it_was_not_trained_on():
    shots = {"circuit": memory(p=0.008), "shots": 1000, "decoders": ["agent", "matching"]}
    agent, matching = toric_dist.evaluate("any-code", **shots)
    assert (agent.fallbacks, agent.failures <= 1.1 * matching.failures) == (0, True)
