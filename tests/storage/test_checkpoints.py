import itertools
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from toric_dist import InputError
from toric_dist.storage.checkpoints import Checkpoints, Totals

CHECKPOINTS = Checkpoints(Path("checkpoints"))


def write(number):
    for part in ("io", "learner"):
        CHECKPOINTS.write(part, {"value": np.full(100, number)})
    return CHECKPOINTS.commit(Totals(updates=number), ranks=1)


def newest():
    checkpoint = CHECKPOINTS.latest()
    assert {checkpoint.read(part)["value"][0] for part in ("io", "learner")} == {checkpoint.totals.updates}
    return checkpoint.totals.updates


def test_the_last_two_are_kept():
    for number in range(1, 5):
        write(number)
    assert (newest(), sorted(path.name for path in CHECKPOINTS.folder.iterdir())) == (4, ["000003", "000004"])


def write_and_die_at(step):
    """In a fork, which ends without any cleanup just before its `step`-th operation on the disk."""
    if pid := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == 9
    steps = itertools.count()

    def fatal(function):
        return lambda *args, **options: os._exit(9) if next(steps) == step else function(*args, **options)

    try:
        for name in ("fsync", "rename", "replace", "unlink", "rmdir", "mkdir"):
            setattr(os, name, fatal(getattr(os, name)))
        write(3)
    finally:
        os._exit(0)


def test_a_kill_at_any_moment_leaves_a_whole_checkpoint():
    survivors = []
    for step in itertools.count():
        shutil.rmtree(CHECKPOINTS.folder, ignore_errors=True)
        write(1), write(2)
        died = write_and_die_at(step)
        survivors.append(newest())
        if not died:
            break
    assert survivors == sorted(survivors)
    assert min(survivors.count(2), survivors.count(3)) > 3


@pytest.mark.parametrize("name", ["io.safetensors", "manifest.json"])
@pytest.mark.parametrize("damage", [lambda path: os.truncate(path, 40), Path.unlink])
def test_a_damaged_checkpoint_gives_way_to_the_previous_with_a_warning(name, damage, capsys):
    write(1)
    damage(write(2).folder / name)
    assert newest() == 1
    assert "warning" in capsys.readouterr().err


def test_a_newer_checkpoint_is_refused_and_left_alone():
    manifest = write(1).folder / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(InputError, match="newer"):
        CHECKPOINTS.latest()
    assert manifest.exists()
