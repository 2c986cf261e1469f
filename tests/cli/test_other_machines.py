"""Closed streams, signals, full disks and systems that are not POSIX."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from processes import COMMAND, eventually, flags, has_checkpoint, started, training

from toric_dist.support import atomic

MODEL = "error(0.1) D0 L0\nerror(0.1) D0 D1\nerror(0.2) D1\n"
DECODE = ["decode", "--circuit", "code.dem"]
WITHOUT_POSIX = """
import os, signal, sys
import psutil  # only its Linux part needs the modules below
for name in ("fcntl", "resource", "termios", "pwd", "grp"):
    sys.modules[name] = None
for name in ("SIGUSR1", "SIGHUP", "SIGKILL", "pthread_sigmask"):
    delattr(signal, name)
for name in ("O_DIRECTORY", "sched_getaffinity", "fork", "nice"):
    delattr(os, name)
import toric_dist
assert toric_dist.CircuitDecoder.load("code.dem").decode([1, 0]).tolist() == [1]
assert toric_dist.MatrixDecoder([[1, 1, 0], [0, 1, 1]], 0.1).decode([1, 1]).tolist() == [0, 1, 0]
from toric_dist.__main__ import main
main()
"""


@pytest.fixture(autouse=True)
def _files(_in_an_empty_folder):
    Path("code.dem").write_text(MODEL)
    Path("events.01").write_text("10\n00\n")


def names():
    return {path.name for path in Path().iterdir()} - {"code.dem", "events.01", "log"}


def test_decoding_needs_nothing_that_only_posix_has():
    words = [*DECODE, "--in", "events.01", "--out", "flips.01", "--workers", "2"]
    done = subprocess.run([sys.executable, "-c", WITHOUT_POSIX, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert Path("flips.01").read_text() == "1\n0\n"


@pytest.mark.parametrize(
    "words",
    [
        [*DECODE, "--in", "events.01", "--out", "/dev/full", "--confidence", "kept"],
        [*DECODE, "--in", "events.01", "--out", "kept", "--confidence", "/dev/full"],
        ["sample", "--d", "3", "--shots", "2", "--out", "/dev/full", "--obs-out", "kept"],
    ],
)
def test_when_one_output_cannot_be_written_the_other_is_left_as_it_was(cli, words):
    Path("kept").write_text("mine")
    code, _, err = cli(*words)
    assert (code, "/dev/full: No space left" in err) == (1, True)
    assert (Path("kept").read_text(), names()) == ("mine", {"kept"})


def test_a_draft_that_failed_is_no_part_of_the_files_that_appear_together():
    with atomic.together():
        atomic.write_bytes(Path("whole"), b"1")
        with pytest.raises(TypeError):
            atomic.write_bytes(Path("half"), "not bytes")
        assert not Path("whole").exists()
    assert names() == {"whole"}


@pytest.mark.parametrize(
    ("rest", "code", "message", "written"),
    [
        ("--out flips.01 <&-", 1, "error: standard input is closed", set()),
        ("--in events.01 --confidence sure.txt >&-", 1, "error: standard output is closed", set()),
        ("--in events.01 --out flips.01 <&- >&- 2>&-", 0, "", {"flips.01"}),
    ],
)
def test_a_closed_stream_is_an_error_only_if_it_is_needed(rest, code, message, written):
    done = subprocess.run(["bash", "-c", f'"$@" {rest}', "", *COMMAND, *DECODE], capture_output=True, text=True)
    assert (done.returncode, done.stderr.startswith(message), names()) == (code, True, written), done.stderr
    assert "Traceback" not in done.stderr
    assert not written or Path("flips.01").read_text() == "1\n0\n"


def test_a_hang_up_leaves_no_draft():
    with started([*COMMAND, *DECODE, "--out", "flips.01"], stdin=subprocess.PIPE) as run:
        run.until(names)
        run.process.send_signal(signal.SIGHUP)
        assert (run.exit_code(), names(), "Traceback" in run.log) == (129, set(), False)


def test_a_hang_up_checkpoints_a_run_but_not_under_nohup():
    with started(["nohup", *COMMAND, "train", "--serial", "--out", "run", *flags(checkpoint_every=0.2)]) as run:
        run.until(has_checkpoint)
        run.process.send_signal(signal.SIGHUP)
        run.process.send_signal(signal.SIGINT)
        assert run.exit_code() == 130
    with training("--serial", "--resume", checkpoint_every=0.2) as run:
        run.until(lambda: "device" in run.log)
        run.process.send_signal(signal.SIGHUP)
        assert (run.exit_code(), "to go on" in run.log) == (75, True)


@pytest.mark.parametrize(("ending", "is_quiet"), [("signal.raise_signal(signal.SIGINT)", True), ("pass", False)])
def test_a_destructor_that_fails_is_quiet_only_after_a_stop(ending, is_quiet):
    program = (
        "import signal\n"
        "from toric_dist.support.signals import unwind_on_signals\n"
        "class HalfClosed:\n"
        "    def __del__(self): raise AttributeError\n"
        "unwind_on_signals()\n"
        f"try: {ending}\n"
        "finally: HalfClosed()"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert (run.returncode, run.stderr == "") == (130 * is_quiet, is_quiet)


@pytest.mark.parametrize("module", ["click", "numpy._core", "stim"])
def test_ctrl_c_during_an_import_ends_quietly(module):
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(
        "import signal, sys\n"
        f"sys.addaudithook(lambda event, what: event == 'import' and what[0] == {module!r} and signal.raise_signal(2))"
    )
    with started([*COMMAND, *DECODE], stdin=subprocess.PIPE, env=os.environ | {"PYTHONPATH": "site"}) as run:
        eventually(lambda: run.process.poll() is not None)
        assert (run.exit_code(), run.log) == (130, "")
