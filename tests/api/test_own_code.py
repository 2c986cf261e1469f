"""A user's network and reward."""

import importlib
import json
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import reference
import torch

import toric_dist
from toric_dist.storage.run_folder import RunFolder

MYNET = """
import pathlib, numpy as np
from torch import nn

pathlib.Path("imported").touch()

class Net(nn.Module):
    def __init__(self, d, actions):
        super().__init__()
        self.near, self.head = nn.Conv2d(2, 8, 3, padding=1), nn.LazyLinear(actions)

    def forward(self, x):
        return self.head(self.near(x).relu().view(len(x), -1))

def build(d, actions): return Net(d, actions)
def narrow(d, actions): return Net(d, 3)
def no_module(d, actions): return 5
def reward(before, after, success): return before.sum((1, 2, 3)) - after.sum((1, 2, 3)) + 1000.0 * success
def one_reward(before, after, success): return 1.0
def nan_reward(before, after, success): return np.where(success, 1, np.nan)
def failing(*_): return 1 / 0
"""
SMALL = {"preset": "thesis", "d": 3, "warm_up": 200, "updates": 20, "probe_shots": 10}


@pytest.fixture(autouse=True)
def _with_a_module(_in_an_empty_folder, monkeypatch):
    Path("mynet.py").write_text(MYNET)
    monkeypatch.setattr("sys.path", list(sys.path))
    yield
    forget()


def forget():
    sys.modules.pop("mynet", None)
    Path("imported").unlink(missing_ok=True)


def test_they_train_in_three_processes_and_then_load_only_when_trusted(cli):
    small = ("--set", "warm_up=3000", "--set", "updates=20")  # random flips seldom clear a syndrome
    own = ("--set", "network=mynet:build", "--set", "reward=mynet:reward")
    status, out, err = cli("train", "--preset", "thesis", "--d", 3, "--out", "run", *own, *small)
    assert (status, out) == (0, "toric-dist eval ./run --trust mynet\n"), err
    rewards = RunFolder(Path("run")).checkpoints.latest().read("rank0-io")["records"].reshape(-1, 9)[:, 5:]
    assert {-2, 2, 1002} <= set(rewards.copy().view(np.float32).ravel())

    forget()
    assert cli("sample", "--d", 3, "--shots", 5, "--out", "shots.01")[0] == 0
    commands = [
        ("eval", "run", "--shots", 20),
        ("decode", "run", "--d", 3, "--in", "shots.01"),
        ("show", "run"),
        ("analyze", "episodes", "run", "--shots", 20),
        ("train", "--resume", "--out", "run", "--set", "updates=22"),
    ]
    for command in commands:
        for trust in ((), ("--trust", "other")):
            status, _, err = cli(*command, *trust)
            assert (status, "--trust mynet" in err) == (2, True), command
    with pytest.raises(toric_dist.InputError, match="trust='mynet'"):
        toric_dist.Decoder.load("run")
    assert (cli("plot", "run")[0], Path("imported").exists()) == (0, False)
    assert [cli(*command, "--trust", "mynet")[0] for command in commands] == [0] * len(commands)


def test_in_python_the_objects_are_passed_and_the_decoder_gives_the_networks_own_values():
    sys.path.append(str(Path.cwd()))
    mynet = importlib.import_module("mynet")
    run = toric_dist.train(network=mynet.build, reward=mynet.reward, serial=True, **SMALL)
    decoder = toric_dist.Decoder.load(run, trust="mynet")
    syndrome = reference.syndromes(reference.random_errors(3, 0.3, 1))[0]
    expected = decoder._q.network.body(torch.tensor(syndrome).float().view(1, 2, 3, 3)).detach().numpy()[0]
    values = decoder.q_values(syndrome).ravel()
    assert values[np.isfinite(values)] == pytest.approx(expected[np.isfinite(values)], abs=1e-4)
    assert np.isfinite(values).any()
    mynet.Net = lambda d, actions: torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(18, actions))
    with pytest.raises(toric_dist.InputError, match=r"into mynet:build failed.*do not fit"):
        toric_dist.Decoder.load(run, trust="mynet")


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [
        ("network", "mynet:narrow", r"gave \(5, 3\) .* expected the shape \(5, 54\)"),
        ("network", "mynet:no_module", "must return a torch.nn.Module"),
        ("network", "mynet:failing", r"ZeroDivisionError.*mynet.py, line 21"),
        ("network", "mynet:missing", "has no function or class missing"),
        ("network", "nowhere:build", "importing nowhere failed: ModuleNotFoundError"),
        ("network", "mynet", "MODULE:NAME"),
        ("network", lambda d, actions: None, "cannot reach the other processes"),
        ("reward", "mynet:one_reward", r"shape \(\); expected \(100,\)"),
        ("reward", "mynet:nan_reward", "NaN"),
        ("reward", "mynet:failing", "ZeroDivisionError"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(setting, value, message):
    with pytest.raises(toric_dist.InputError, match=message):
        toric_dist.train("run", **SMALL, **{setting: value})
    assert not Path("run").exists()


def test_a_script_may_hold_its_own_network_if_it_trains_under_a_guard():
    call = f"toric_dist.train('run', network=build, **{SMALL})"
    outcomes = []
    for line in (call, f"if __name__ == '__main__': {call}"):
        Path("script.py").write_text(f"{MYNET}\nimport toric_dist\n{line}\n")
        outcomes.append(subprocess.run([sys.executable, "script.py"], capture_output=True, text=True))
    assert "script trains when it is imported" in outcomes[0].stderr
    assert outcomes[1].returncode == 0, outcomes[1].stderr
    assert json.dumps("script:build") in Path("run/config.toml").read_text()


def test_gymnasium_takes_the_same_reward():
    for reward in ("mynet:reward", lambda before, after, success: (before - after).sum((1, 2, 3)) + 1000 * success):
        env = gymnasium.make("toric_dist.env.gym:ToricDist-v0", d=5, p=0.2, reward=reward)
        before, _ = env.reset(seed=0)
        for action in range(20):
            after, paid, *_ = env.step(action)
            assert paid == int(before.sum()) - int(after.sum())
            before = after
