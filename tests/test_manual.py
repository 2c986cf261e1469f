"""The tutorials, and the examples in the commands' help, as they are written but on small sizes."""

import re
import shlex
import subprocess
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
    "check-matrix": {"(2000,": "(300,"},
    "device": {"50000": "4000", "--time 1m": "--set updates=5 --serial --set probe_shots=0"},
}
PRINTED = {
    "agent": r"success: 0\.[6-9]",
    "threshold": r"^(?!.*of control).*Λ of model",
    "check-matrix": r"aware \d+ shots",
    "device": "control",
}


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "docs/tutorials").iterdir()))
def test_a_tutorial_runs_from_start_to_end(name, cli, capfdbinary):
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", (ROOT / f"docs/tutorials/{name}.md").read_text(), re.M | re.S)
    assert all(any(large in code for _, code in blocks) for large in SMALLER[name])
    names, printed = {}, ""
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
    assert re.search(PRINTED[name], printed, re.S), printed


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
    *before, own = examples_of(command)
    assert command.name in own[:2]
    if command.name in (
        "import-weights",
        "check-device",
    ):  # which need a download, or a minute; their own tests run them
        Path("nn11_d5.pt").touch()
        assert command.make_context(command.name, own[1:]).params
        return
    for words in [*before, own]:
        status, _, err = cli(*words)
        assert status == 0, err


@pytest.mark.parametrize("name", toric_dist.__all__)
def test_every_exported_name_has_an_example(name):
    assert ">>>" in getattr(toric_dist, name).__doc__
