import dataclasses
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from processes import TINY, flags, metrics, never_go_back
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray

import toric_dist
from toric_dist.toric.networks.model_file import load_model
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.training.learner import Learner

BASE = TINY | {
    "preset": "fast",
    "serial": True,
    "updates": 30,
    "inputs": "hint",
    "precision": "fp32",
    "epsilon_anneal": 0.5,
    "target_sync": 7,
}
HINDSIGHT = {"objective": "hindsight", "optimizer": "muon", "epsilon_anneal": 0.0, "target_sync": 50}
DENSE = {"objective": "dense", "target_sync": 50}
IMITATION = {"objective": "imitation", "reward": "penalty", "target_sync": 50, "max_steps": 4}


def weights(run):
    return load_model(Path(run, "model.safetensors")).network.flat_weights()


def trained(out=None, **changes):
    return weights(toric_dist.train(out, **BASE | changes))


def test_a_seed_repeats_exactly_and_so_does_the_runs_config():
    first = trained("first")
    assert np.array_equal(trained(), first)
    assert np.array_equal(weights(toric_dist.train(config="first/config.toml")), first)


LEARNING = {"d": 4, "noise": "bit-flip", "inputs": "beliefs", "width": 6, "depth": 2, "prior": 0.2, "precision": "bf16"}
LEARNING |= {"updates": 31, "seed": 1, "envs": 17, "actors": 2, "max_steps": 2, "reward": "defects", "reward_scale": 2}
LEARNING |= {"p_min": 0.01, "p_start": 0.15, "p_max": 0.4, "p_growth": 1, "p_strategy": "linear", "augment": True}
LEARNING |= {"epsilon_base": 0.9, "epsilon_spread": 0, "epsilon_start": 0, "epsilon_anneal": 0, "replay_size": 64}
LEARNING |= {"alpha": 0, "beta": 1, "warm_up": 200, "chunk_steps": 1, "samples_per_insert": 5, "batch_size": 8}
LEARNING |= {"optimizer": "rmsprop", "learning_rate": 0.01, "ramp_updates": 1, "decay": 0, "loss": "squared"}
LEARNING |= {"discount": 0.5, "double_q": True, "target_sync": 2, "publish_every": 1, "shortlist": 1}
TESTED_ELSEWHERE = {"network", "objective", "margin", "passes", "time", "device", "serial", "init", "checkpoint_every"}
TESTED_ELSEWHERE |= {"max_restarts", "hang_timeout", "report_every", "probe_shots", "probe_p", "finish"}
TESTED_ELSEWHERE |= {"dense", "gpu_roles", "value_limit", "memory", "initial_q", "second_d"}
TESTED_ELSEWHERE |= {"imitation", "n_steps", "sweeps", "cuda_graph"}


def test_every_setting_changes_what_is_learned():
    assert LEARNING.keys() | TESTED_ELSEWHERE == {field.name for field in dataclasses.fields(ToricSettings)}
    base = {"max_steps": 4, "discount": 0.9, "learning_rate": 0.05}
    usual = trained(**base)
    assert [name for name in LEARNING if np.array_equal(trained(**base | {name: LEARNING[name]}), usual)] == []


@pytest.mark.parametrize(
    "changes",
    [
        {"double_q": True, "actors": 2, "replay_size": 100},
        HINDSIGHT,
        DENSE,
        DENSE | {"memory": 1, "inputs": "syndrome", "second_d": 4},
        IMITATION | {"memory": 1, "inputs": "syndrome", "second_d": 4, "n_steps": 2, "p_strategy": "earned"},
        {"second_d": 4},
    ],
)
def test_a_stopped_and_resumed_run_equals_an_uninterrupted_one(changes, monkeypatch):
    whole, update = trained(**changes), Learner.update

    def update_then_signal(learner, *arguments):
        renewed = update(learner, *arguments)
        if learner.updates in (9, 23):
            os.kill(os.getpid(), signal.SIGUSR1)
        return renewed

    monkeypatch.setattr(Learner, "update", update_then_signal)
    runs = [toric_dist.train("run", resume=True, **BASE | changes) for _ in range(3)]
    assert [(run.updates, run.stop_signal) for run in runs] == [(9, signal.SIGUSR1), (23, signal.SIGUSR1), (30, 0)]
    assert np.array_equal(weights("run"), whole)
    assert never_go_back(metrics())


def test_a_finished_run_is_kept_and_a_larger_time_extends_it(cli):
    assert cli("train", "--serial", "--out", "run", "--time", 0.3, *flags())[:2] == (0, "toric-dist eval ./run\n")
    before = Path("run/model.safetensors").read_bytes()
    for arguments, code, message in (
        ([], 2, "already holds a run"),
        (["--resume", "--d", 5], 2, "d is 3, not 5"),
        (["--resume"], 0, "spent its budget"),
    ):
        status, _, err = cli("train", "--out", "run", *arguments)
        assert (status, message in err, Path("run/model.safetensors").read_bytes()) == (code, True, before)
    assert cli("train", "--out", "run", "--resume", "--time", 1)[0] == 0
    assert metrics()[-1]["seconds"] >= 1
    assert never_go_back(metrics())


def test_a_run_with_a_budget_in_updates_advises_updates_and_the_users_files_are_kept(cli):
    Path("run").mkdir()
    Path("run/.notes.tmp").write_text("mine")
    Path("run/.config.toml.0123abcd.tmp").write_text("a draft")
    trained("run", updates=2)
    assert [path.name for path in Path("run").glob(".*.tmp")] == [".notes.tmp"]
    assert "--set updates=N above 2 extends it" in cli("train", "--out", "run", "--resume")[2]


def test_a_probes_figure_is_not_shown_once_it_is_stale(monkeypatch):
    shown = []
    monkeypatch.setattr("toric_dist.support.progress.Progress.reach", lambda _, done, *notes: shown.extend(notes))
    monkeypatch.setattr(
        "toric_dist.pipeline.probing.BackgroundProbe.poll",
        lambda self, weights, seconds: self._measure(weights(), seconds - age),
    )
    for age in (0, 1000):
        shown.clear()
        trained(updates=100, probe_shots=5, report_every=0.01)  # for longer than one report takes to come
        assert any("success" in note for note in shown) == (age == 0)


def test_a_truncated_checkpoint_rewinds_the_run_to_the_one_before(capsys):
    trained("run", updates=10)
    trained("run", updates=20, resume=True)
    os.truncate("run/checkpoints/000002/rank0-io.safetensors", 100)
    assert toric_dist.train("run", resume=True).updates == 20
    assert "and 10 updates" in capsys.readouterr().err
    assert never_go_back(metrics())


def test_init_starts_from_a_model_of_another_d():
    first = trained("first")
    assert np.array_equal(trained(init="first", d=5, seed=9, learning_rate=0), first)
    with pytest.raises(toric_dist.InputError, match="another network, with width 8"):
        trained(init="first", width=12)


@pytest.mark.parametrize("updates", [1, 30])
def test_divergence_stops_the_run_and_keeps_a_finite_model(updates):
    with pytest.raises(toric_dist.ToricDistError, match="NaN"):
        trained("run", learning_rate=1e30, updates=updates)
    assert np.abs(weights("run")).max() < 10


def test_progress_is_probed_and_logged_for_tensorboard():
    trained("run", probe_shots=50, probe_p=0.001, report_every=1000)
    first, last = metrics()
    assert (first["updates"], last["samples"], last["probe"]["matching"]) == (1, 30 * 16, 1)
    event = EventAccumulator("run/tensorboard").Reload().Tensors("loss")[-1]
    assert (event.step, make_ndarray(event.tensor_proto).item()) == (30, pytest.approx(last["loss"]))


@pytest.mark.parametrize(
    ("preset", "network"),
    [
        ("thesis", "nn11"),
        ("thesis", "resnet18"),
        ("fitzek", "nn11"),
        ("fitzek", "resnet34"),
        ("andreasson", "andreasson"),
        ("colomer", "colomer"),
    ],
)
def test_each_papers_preset_trains(preset, network):
    small = {"d": 3, "updates": 3, "warm_up": 4, "batch_size": 4, "envs": 2, "probe_shots": 0, "serial": True}
    moved, still = (
        weights(toric_dist.train(preset=preset, network=network, learning_rate=rate, **small)) for rate in (1e-3, 0)
    )
    assert np.isfinite(moved).all()
    assert not np.array_equal(moved, still)


def test_a_slow_last_probe_does_not_hold_up_the_end(monkeypatch, capsys):
    monkeypatch.setattr("toric_dist.pipeline.monitor._LAST_PROBE_SECONDS", 0)
    monkeypatch.setattr("toric_dist.toric.objectives.probe._GLANCE", 50_000)
    trained("run", updates=2, probe_shots=100_000)
    assert "gave up the last probe" in capsys.readouterr().err
    assert metrics()[-1]["updates"] == 2
    assert "probe" not in metrics()[-1]
