import collections
import os
import resource
import signal
from pathlib import Path

import numpy as np
import pytest
import torch
from processes import COMMAND, eventually, flags, has_checkpoint, is_gone, metrics, never_go_back, started, training

from toric_dist import Decoder
from toric_dist.storage.run_folder import RunFolder


def shared_files(processes):
    """The inodes that they have mapped from /dev/shm. Other tests use that folder too."""
    maps = [
        line.split() for process in processes for line in Path(f"/proc/{process.pid}/maps").read_text().splitlines()
    ]
    return {int(words[4]) for words in maps if words[5:] and words[5].startswith("/dev/shm/")}


def leaves_nothing(processes, inodes):
    return all(map(is_gone, processes)) and not inodes & {entry.inode() for entry in os.scandir("/dev/shm")}


def test_killed_roles_restart_from_the_checkpoint_until_the_cap():
    with training(checkpoint_every=0.3, hang_timeout=1000, max_restarts=3) as run:
        everyone = []
        for start, role in enumerate(["actor0", "io", "learner", "io"]):
            roles, known = run.roles(start), set(Path("run/checkpoints").glob("0*"))
            everyone += roles.values()
            if start < 3:  # the last dies while it starts up
                run.until(lambda known=known: len(set(Path("run/checkpoints").glob("0*")) - known) > 1)
            roles[role].kill()
        assert run.exit_code() == 1
    for message in ("actor0 died: killed by SIGKILL", "learner died", "error: io died", "after 3 restarts"):
        assert message in run.log
    assert run.log.count("restarting from the checkpoint") == 3
    assert "Traceback" not in run.log
    assert never_go_back(metrics())
    assert all(map(is_gone, everyone))


def test_a_hung_role_is_ended_and_the_run_goes_on():
    with training(checkpoint_every=0.3, hang_timeout=3, max_restarts=1000) as run:
        run.until(has_checkpoint)
        # A starved machine may have caused restarts already, so take whichever processes are the newest.
        start = run.log.count("started learner") - 1
        io = run.roles(start)["io"]
        io.suspend()
        run.until(lambda: "io hung" in run.log and is_gone(io))
        # The restart drops the lines that are newer than the checkpoint, which may be all of them.
        updates = max((line["updates"] for line in metrics()), default=0)
        run.until(lambda: any(line["updates"] > updates for line in metrics()))


def test_a_killed_parent_leaves_nothing_and_the_run_resumes(cli):
    with training(checkpoint_every=0.3) as run:
        run.until(has_checkpoint)
        code, _, err = cli("train", "--out", "run", "--resume")
        assert (code, "in use" in err) == (2, True)
        children = run.process.children(recursive=True)
        inodes = shared_files(children)
        assert inodes
        run.process.kill()
        eventually(lambda: leaves_nothing(children, inodes), seconds=10)
    saved = RunFolder(Path("run")).checkpoints.latest().totals

    # Ctrl-C, which a terminal sends to the whole group.
    with training("--resume", checkpoint_every=1000) as run:
        children = list(run.roles().values())
        run.until(lambda: metrics() and metrics()[-1]["updates"] > saved.updates + 20)
        inodes = shared_files(children)
        os.killpg(run.process.pid, signal.SIGINT)
        assert run.exit_code() == 130
    assert f"{saved.updates:,} updates" in run.log
    assert "Traceback" not in run.log
    assert "leaked" not in run.log
    assert leaves_nothing(children, inodes)
    assert never_go_back(metrics())
    assert Decoder.load("run").history["totals"]["updates"] == metrics()[-1]["updates"] > saved.updates


def catches(process, number):
    mask = next(
        line for line in Path(f"/proc/{process.pid}/status").read_text().splitlines() if line.startswith("SigCgt")
    )
    return int(mask.split()[1], 16) >> (number - 1) & 1


@pytest.mark.parametrize(
    ("number", "code", "children"),
    [(signal.SIGTERM, 75, False), (signal.SIGINT, 130, True), (signal.SIGUSR1, 75, True)],
)
def test_a_signal_during_start_up_ends_cleanly(number, code, children):
    with training() as run:
        run.roles() if children else run.until(lambda: catches(run.process, signal.SIGUSR1))
        os.killpg(run.process.pid, number)
        assert run.exit_code() == code
    assert "Traceback" not in run.log
    assert "--resume" in run.log


def test_a_role_that_fails_ends_the_run_with_its_reason():
    with training(learning_rate=1e30) as run:
        assert run.exit_code() == 1
    assert "error: learner died: the loss is NaN" in run.log
    assert "Traceback" not in run.log
    assert np.isfinite(Decoder.load("run").q_values([1, 1] + [0] * 16).max())


def test_a_disk_that_fills_is_named_and_earlier_checkpoints_stay_whole():
    with training(checkpoint_every=0.3) as run:
        run.until(has_checkpoint)
        run.roles()["io"].rlimit(
            resource.RLIMIT_FSIZE, (500, 500)
        )  # writes now fail part of the way, as on a full disk
        assert run.exit_code() == 1
    assert "io died: run/checkpoints/draft/rank0-io.safetensors: File too large" in run.log
    assert RunFolder(Path("run")).checkpoints.latest()
    assert not list(Path("run/checkpoints").glob("*.damaged"))


def test_a_read_only_folder_is_named():
    Path("run").mkdir(mode=0o555)
    as_a_user = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    with started([*as_a_user, *COMMAND, "train", "--out", "run", *flags(updates=1)]) as run:
        assert run.exit_code() == 1
    assert run.log.endswith(f"error: {Path.cwd()}/run/.lease: Permission denied\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        pytest.param(
            ["--device", "cuda"], "GPU", marks=pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
        ),
        (["--set", "replay_size=1e12"], "lower replay_size"),
        (["--set", "batch_size=1e6", "--d", 63], "lower batch_size"),
        (["--serial", "--init", "nowhere"], "there is no model 'nowhere'"),
        (["--resume"], "--out"),
        ([], "/dev/shm has 0.1 MB free"),
    ],
)
def test_what_cannot_run_is_refused_before_anything_is_written(arguments, message, cli, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda path: collections.namedtuple("Usage", "free")(100_000))
    code, _, err = cli("train", *arguments)
    assert (code, list(Path().iterdir())) == (2, [])
    assert message in err
