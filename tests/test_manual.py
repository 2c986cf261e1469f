"""The tutorials, and the examples in the commands' help, as they are written but on small sizes."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest
from reference import ROOT

import toric_dist
from toric_dist.cli.group import cli as group

SMALLER = {
    "agent": {
        "--d 7 --time 2m": "--d 3 --set updates=300 --serial --set width=16 --set depth=2",
        "5,9 --shots 4000": "5 --shots 100",
    },
    "threshold": {
        "3 5 7": "3 5",
        "0.001 0.002 0.003 0.004": "0.001 0.006",
        "200000": "1000",
        "d=5,p=0.001,r=5": "d=3,p=0.006,r=3",
        "1m": "2s",
        "30s": "3s",
    },
    "own-network": {
        "--time 1m": "--set updates=3 --serial --set warm_up=100 --set probe_shots=10",
        'time="10s"': "updates=3, serial=True, warm_up=100, probe_shots=0",
        "--shots 2000": "--shots 20",
    },
    "cultivation": {
        'stim.Circuit.from_file("cultivation.stim")': 'stim.Circuit.generated("repetition_code:memory", distance=3, '
        'rounds=3, after_clifford_depolarization=0.05)\ncircuit.to_file("cultivation.stim")',
        "len(place) < 5 or place[4] in (-9, 0, 4)": "place[1] == 0",
        "1000000": "2000",
        "num_workers=2": "num_workers=1",
    },
    "design": {
        "from qldpc import codes\nfrom sympy.abc import x, y": "from types import SimpleNamespace",
        "codes.BBCode({x: 6, y: 6}, ": "SimpleNamespace(",
        "x**3 + y + y**2, y**3 + x + x**2": "matrix_x=[[1] * 4], matrix_z=[[1] * 4]",
        "50000": "500",
        "3m": "0",
        "2m": "4s",
    },
    "check-matrix": {"(2000,": "(300,"},
    "device": {"50000": "4000", "20s": "2s", "--time 1m": "--set updates=5 --serial --set probe_shots=0"},
}
PRINTED = {
    "agent": r"success: 0\.[6-9]",
    "threshold": r"^(?!.*of control).*Λ of model",
    "check-matrix": r"aware \d+ shots",
    "cultivation": r"discarded.*\d dB.*toric-dist-gaps.*\d dB",
    "design": "basis=X.*basis=Z.*colouring.*sampling",
    "device": "CX +16 10 .*gain if mended.*control",
    "own-network": "mine-1: agent.*nn11: agent.*<toric_dist.Decoder d=3",
}


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "docs/tutorials").iterdir()))
def test_a_tutorial_runs_from_start_to_end(name, cli, capfdbinary, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", (ROOT / f"docs/tutorials/{name}.md").read_text(), re.M | re.S)
    assert all(any(large in code for _, code in blocks) for large in SMALLER[name])
    names, printed = {"__name__": "__main__"}, ""
    for language, code in blocks:
        for large, small in SMALLER[name].items():
            code = code.replace(large, small)
        if language == "python":
            exec(code, names)
            printed += capfdbinary.readouterr().out.decode()
            continue
        for words in commands_in(code):
            status, out, err = cli(*words)
            assert status == 0, err
            printed += out
    sys.modules.pop("mynet", None)
    assert re.search(PRINTED[name], printed, re.S), printed


def test_the_task_in_the_manual_learns(cli):
    Path("mytask.py").write_text(re.search(r"```python\n(.*?)```", (ROOT / "docs/own-code.md").read_text(), re.S)[1])
    assert cli("train", "--task", "mytask:Decoding", "--serial", "--set", "updates=600", "--out", "run")[0] == 0
    model, control = toric_dist.evaluate("run", trust="mytask")
    assert model.success_rate > 0.97 > control.success_rate


def commands_in(script):
    """bash expands the script, and lists our commands for this process to run, which has imported torch already."""
    listing = 'toric-dist() { printf "%q " "$@"; echo; }\n'
    done = subprocess.run(["bash", "-euc", listing + script], capture_output=True, text=True, check=True)
    return [shlex.split(line) for line in done.stdout.splitlines()]


def leaves(command):
    return [
        leaf
        for each in command.commands.values()
        for leaf in (leaves(each) if isinstance(each, click.Group) else [each])
    ]


def examples_of(command):
    return [shlex.split(line) for line in re.findall(r"\$ toric-dist (.*)", command.help)]


@pytest.mark.parametrize("command", leaves(group), ids=lambda command: command.name)
def test_every_command_has_an_example_that_runs(command, cli):
    own = examples_of(command)[-1]
    assert command.name in own[:2]
    if command.name in (
        "import-weights",
        "check-device",
    ):  # which need a download, or a minute; their own tests run them
        Path("nn11_d5.pt").touch()
        assert command.make_context(command.name, own[1:]).params
        return
    for words in commands_in("\n".join(re.findall(r"\$ (.*)", command.help))):
        status, _, err = cli(*words)
        assert status == 0, err


@pytest.mark.parametrize("name", toric_dist.__all__)
def test_every_exported_name_has_an_example(name):
    assert ">>>" in getattr(toric_dist, name).__doc__
