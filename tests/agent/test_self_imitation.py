"""Learning from rewards alone."""

from pathlib import Path

import numpy as np
import pytest
import reference
from processes import TINY, metrics

import toric_dist
from toric_dist.agent import schedules
from toric_dist.agent.environments import Environments
from toric_dist.api.config import Request
from toric_dist.api.tasks import task_for
from toric_dist.toric.lattice.geometry import ACTION_PAULIS, to_bits
from toric_dist.toric.networks.model_file import load_model
from toric_dist.training.network import seeded
from toric_dist.training.parts import Seat

SMALL_ANYWHERE = TINY | {"serial": True, "updates": 40, "max_steps": 6}
SMALL = SMALL_ANYWHERE | {"precision": "fp32"}


class Sealed:
    """Environments that show only what a laboratory would, and the reward."""

    def __init__(self, *arguments, **settings):
        self.__hidden = Environments(*arguments, **settings)

    def __getattr__(self, name):
        if name not in ("board", "syndromes", "ages", "reset"):
            raise PermissionError(name)
        return getattr(self.__hidden, name)

    def step(self, flips):
        return self.__hidden.step(flips)._replace(success=None)

    def state(self):
        return {}


def weights(preset="rewards", **changes):
    run = toric_dist.train(preset=preset, **SMALL | changes)
    return load_model(Path(run, "model.safetensors")).network.flat_weights()


def test_rewards_learns_the_same_weights_when_the_error_is_hidden_from_all_but_the_environment(monkeypatch):
    usual = weights()
    monkeypatch.setattr("toric_dist.agent.episodes.Environments", Sealed)
    assert np.array_equal(weights(), usual)
    with pytest.raises(PermissionError, match="errors"):
        weights("pure")
    toric_dist.train(preset="rewards", noise="phenomenological", **SMALL_ANYWHERE | {"warm_up": 16, "updates": 3})


def test_each_ingredient_changes_what_is_learned():
    changes = [{}, {"imitation": 0}, {"imitation": 2}, {"sweeps": 0}, {"n_steps": 3}, {"reward": "step"}, {"alpha": 0}]
    assert len({weights(p_start=0.15, **change).tobytes() for change in changes}) == len(changes)


@pytest.mark.parametrize("n_steps", [1, 3])
def test_records_have_the_returns_and_labels_of_a_plain_log_of_the_episodes(n_steps):
    flags = TINY | {"envs": 1, "sweeps": 0, "n_steps": n_steps, "max_steps": 5, "p_start": 0.1, "precision": "fp32"}
    task = task_for(Request("rewards", flags=flags).settings(), None)
    collector = task.collector(seeded(task.network), Seat(0, 1), np.random.default_rng(0))
    passes, play, kinds = [], collector.player.play, set()
    collector.player.play = lambda progress: passes.append(play(progress)) or passes[-1]
    while len(kinds) < 3 or len(passes):
        if not passes:
            error = to_bits(collector.player.envs.errors)
        records, priorities = collector.step(0)
        assert len(records) == (len(passes) if passes[-1].has_ended[0] else 0)
        later = np.bitwise_xor.accumulate([each.flips[0] for each in passes[::-1]])[::-1]
        is_right = passes[-1].is_cleared[0] and reference.succeeded(error, to_bits(later[:1]))[0]
        for k, record in enumerate(records):
            summed = passes[k : k + n_steps]
            target = sum(each.rewards[0] for each in summed) + summed[-1].best_next[0]
            assert (record["target"], priorities[k]) == pytest.approx(
                (target, abs(target - passes[k].expected[0])), abs=1e-4
            )
            assert np.array_equal(record["counts"], 64 * is_right * (later[k] == ACTION_PAULIS[:, None]))
        if len(records):
            kinds.add((bool(passes[-1].is_cleared[0]), bool(is_right)))
            passes.clear()


def test_an_earned_rate_rises_with_cleared_syndromes_and_falls_faster_without():
    settings = Request("rewards").settings()
    rates = np.array([0.05, 0.05, settings.p_max, settings.p_start])
    after = schedules.earned_rates(settings, rates, np.array([True, False, True, False]))
    assert after == pytest.approx([0.05 * 1.15, 0.05 / 1.15**4, settings.p_max, settings.p_start])


def test_the_probe_follows_the_agent_alone_from_its_untrained_start_past_matching(capsys):
    toric_dist.train(
        "run", preset="rewards", d=3, depth=2, width=16, updates=700, serial=True, probe_p=0.1, report_every=1
    )
    first, *_, last = (line["probe"] for line in metrics() if "probe" in line)
    assert (first["seconds"], first["agent"] < 0.5, last["agent"] > last["matching"]) == (0, True, True)
    said = capsys.readouterr().err
    assert f"agent alone {last['agent']:.3f}, matching {last['matching']:.3f}" in said
    assert "warning" not in said


def test_train_and_eval_say_when_the_figure_is_not_the_agents(cli):
    small = ("--set", "width=8", "--set", "depth=1", "--set", "warm_up=200", "--set", "updates=1")
    code, _, said = cli("train", "--d", 5, "--serial", "--out", "run", *small)
    assert (code, "so the model's success is not the agent's" in said) == (0, True)
    code, out, said = cli("eval", "run", "--shots", 200)
    rows = {line.split()[0]: line.split() for line in out.splitlines()[1:8]}
    assert (code, "so the model's success is not the agent's" in said) == (0, True)
    assert float(rows["agent"][5]) < 0.2 < 0.6 < float(rows["model"][5])
    assert rows["agent"][-2] == rows["model"][-2]
    assert {"control", "matching"} < rows.keys()
    assert "agent is the network alone, whose fallbacks are failures" in out


@pytest.mark.parametrize("model", ["pure", "depolarizing"])
def test_a_trained_agent_alone_beats_matching(model):
    agent, matching = toric_dist.evaluate(model, d=5, shots=1000, decoders=["agent", "matching"])
    assert agent.successes > matching.successes + 30


def test_a_results_file_keeps_the_agents_of_two_models_apart():
    first, second = (
        toric_dist.evaluate(model, d=5, shots=300, decoders=["agent"], csv="results.csv")[0]
        for model in ("pure", "bit-flip")
    )
    third = toric_dist.evaluate(
        "bit-flip", d=5, p=0.15, noise="depolarizing", shots=300, decoders=["agent"], csv="results.csv"
    )
    assert third[0].successes < first.successes / 2 < second.successes
