import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import reference
from circuit_cases import INPUTS
from matplotlib.figure import Figure
from processes import COMMAND, TINY, eventually, flags

import toric_dist


def test_help_imports_neither_torch_nor_numba():
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "optimize-code" in done.stdout
    assert imported & {"click", "torch", "numba", "numpy"} == {"click"}


def test_version(cli):
    assert cli("--version")[:2] == (0, f"toric-dist, version {toric_dist.__version__}\n")


def test_sampled_shots_decode_to_their_true_observables(cli):
    assert cli("sample", "--d", 5, "--p", 0.02, "--shots", 300, "--out", "shots.b8", "--obs-out", "truth.npy")[0] == 0
    assert cli("decode", "--d", 5, "--in", "shots.b8", "--observables", "--out", "guess.csv")[0] == 0
    truth = np.load("truth.npy")
    assert truth.any(axis=1).mean() > 0.1
    assert (np.loadtxt("guess.csv", delimiter=",") == truth).all(axis=1).mean() > 0.98


def test_decode_is_a_filter_by_default():
    errors = reference.all_errors(3, 1)
    lines = "".join("".join(map(str, row)) + "\n" for row in reference.syndromes(errors))
    done = subprocess.run([*COMMAND, "decode", "--d", "3"], input=lines, capture_output=True, text=True, check=True)
    assert [list(map(int, line)) for line in done.stdout.split()] == errors.tolist()


@pytest.mark.parametrize("existing", [False, True])
def test_an_error_late_in_the_input_leaves_the_output_as_it_was(cli, existing):
    Path("in.01").write_text(("0" * 18 + "\n") * 5000 + "1" + "0" * 17)
    if existing:
        Path("out.01").write_text("precious")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, _, err = cli("decode", "--d", 3, "--in", "in.01", "--out", "out.01")
    assert (code, "shot 5000" in err) == (2, True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_eval_takes_the_newest_run_and_prints_lines_in_the_order_asked(cli):
    arguments = ("eval", "--shots", 50, "--json", "--d", 3, "--p", "0.1:0.2:0.1", "--decoders", "bp-forest,model")
    assert "the bundled depolarizing" in cli(*arguments)[2]
    run = toric_dist.train(**TINY, serial=True, updates=1)
    _, out, err = cli(*arguments)
    lines = [json.loads(line) for line in out.splitlines()]
    assert str(run.path) in err
    assert [(line["p"], line["decoder"]) for line in lines] == [
        (p, name) for p in (0.1, 0.2) for name in ("bp-forest", "model")
    ]
    assert lines[1].keys() >= {"decoder", "d", "p", "noise", "shots", "successes", "fallbacks", "seconds"}
    assert lines[1]["fallbacks"] > 0


def test_a_model_brings_its_control_along(cli):
    assert "bp-sums" in cli("eval", "--d", 3, "--shots", 20)[1]
    assert '"control"' in cli("eval", "--d", 3, "--shots", 20, "--json")[1]
    assert "bp-search (search 2)" in cli("eval", "--d", 3, "--shots", 20, "--search", 2)[1]


@pytest.mark.parametrize(
    "command",
    [
        "eval --d 3,5 --p 0.05,0.2 --shots 100 --plot",
        "show --d 5 --out",
        "show --d 5 --p 0 --out",
        "show bit-flip --d 4 --noise depolarizing --arrows --out",
        "analyze min-weight --d 3,4,5 --shots 50 --plot",
        "analyze low-p --d 3 --p 0.001,0.01 --shots 50 --plot",
        "analyze cleared --d 3 --shots 50 --json --plot",
        "analyze episodes --d 3 --shots 50 --plot",
        "plot --out",
        "show --noise circuit --d 3 --p 0.01 --out",
        "eval --noise phenomenological --d 3 --p 0.01,0.02 --shots 50 --plot",
    ],
)
def test_pictures_are_drawn(cli, command, monkeypatch):
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda figure, *a, **k: (figures.append(figure), save(figure, *a, **k)))
    if command.startswith("plot"):
        toric_dist.train(r"runs/$\odd$", **TINY | {"probe_shots": 10}, serial=True, updates=5)
    code, _, err = cli(*command.split(), "picture.png")
    assert code == 0, err
    assert matplotlib.image.imread("picture.png")[..., :3].std() > 0.03
    # Axes and titles alone would pass that, so every panel must hold data too.
    panels = [axes for axes in figures[0].axes if axes.get_title() or axes.get_title("left")]
    assert panels
    assert all(np.isfinite(axes.dataLim.get_points()).all() for axes in panels)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train --set envz=3", "nearest is 'envs'"),
        ("train --set envs", "KEY=VALUE"),
        ("train --preset thesys", "nearest is 'thesis'"),
        ("train --config missing.toml", "cannot read missing.toml"),
        ("eval --decoders matchng", "nearest is 'matching'"),
        ("eval --p 1.5", "p must be between 0 and 1"),
        ("eval --p nan", "p must be a finite number"),
        ("eval --p 0.2:0.1:0.01", "not a rising range"),
        ("eval --d 1000", "d must be between 3 and 63"),
        ("eval --d 15 --decoders optimal", "limited to d ≤ 13"),
        ("eval --noise biased:2", "share of Z"),
        ("eval --plot nowhere/a.png", "there is no folder nowhere"),
        ("eval --plot a.doc", ".png, .svg or .pdf"),
        ("decode --d 3 --in missing.01", "cannot read missing.01"),
        ("decode nomodel --d 3 --in /dev/null", "there is no model 'nomodel'"),
        ("decode --d 3 --in /dev/null --search 5000", "search must be between"),
        ("sample --d 3 --out a --obs-out a", "named twice"),
        ("plot", "no metrics.jsonl"),
    ],
)
def test_bad_input_exits_2_with_the_cause_and_writes_nothing(cli, command, message):
    code, out, err = cli(*command.split())
    assert (code, out, list(Path().iterdir())) == (2, "", [])
    assert message in err


def test_a_terminal_gets_a_live_bar():
    ours, theirs = pty.openpty()
    pty.tty.tcsetwinsize(theirs, (24, 100))
    shown = b""
    with subprocess.Popen(
        [*COMMAND, "train", "--serial", "--time", "4", *flags()], stdout=subprocess.DEVNULL, stderr=theirs
    ):
        os.close(theirs)
        with suppress(OSError):  # a terminal reports its end as an error
            while piece := os.read(ours, 4096):
                shown += piece
    os.close(ours)
    assert re.search(rb"\rtrain: +\d+%.* left", shown)
    assert b"samples/s" in shown


def test_workers_give_the_toric_codes_corrections_in_order(cli):
    assert cli("sample", "--d", 3, "--shots", 20_000, "--out", "shots.b8")[0] == 0
    one, three = (cli("decode", "--d", 3, "--in", "shots.b8", "--workers", workers)[1] for workers in (1, 3))
    assert (one == three, len(one.split())) == (True, 20_000)


def test_a_killed_decode_leaves_no_draft_once_it_is_rerun(cli):
    command = [
        "decode",
        "--circuit",
        INPUTS / "memory.stim",
        "--out",
        "out/flips[1].01",
        "--confidence",
        "out/sure.txt",
    ]
    Path("out").mkdir()
    with subprocess.Popen([*COMMAND, *command], stdin=subprocess.PIPE) as waiting:
        eventually(lambda: len(list(Path("out").iterdir())) == 2)
        waiting.kill()
    Path("in.01").write_text("0" * 24)
    assert cli(*command, "--in", "in.01")[0] == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["flips[1].01", "sure.txt"]
