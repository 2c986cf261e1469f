from pathlib import Path

import numpy as np
import pytest
from toy_task import SLOPES, toy_task

from toric_dist.pipeline.launch import launch
from toric_dist.storage.run_folder import RunFolder
from toric_dist.training.settings import RunSettings

RUN = RunFolder(Path("run"))


def slopes_after(updates, **changes):
    settings = RunSettings(time=0, updates=updates, warm_up=100, ramp_updates=1, learning_rate=0.05, **changes)
    assert launch(settings, toy_task, RUN.path, resume=True).updates == updates
    return np.frombuffer(RUN.model.read_bytes(), np.float32)


def test_a_task_that_the_package_has_never_seen_learns_through_three_processes_and_resumes(capsys):
    early = slopes_after(30)
    assert np.abs(early - SLOPES).max() > 1
    assert slopes_after(31) == pytest.approx(early, abs=0.02)  # a fresh start would be far from it
    assert "and 30 updates" in capsys.readouterr().err
    assert slopes_after(600) == pytest.approx(SLOPES, abs=0.01)


def test_after_a_resume_the_schedules_go_on_from_where_they_were(monkeypatch):
    slopes_after(30, serial=True)

    def first_child(plan, links, role):
        raise InterruptedError(float(links.status.array["progress"]))

    monkeypatch.setattr("toric_dist.pipeline.supervisor.Child", first_child)
    with pytest.raises(InterruptedError, match=r"0\.75"):
        slopes_after(40)


def test_a_task_that_does_not_bootstrap_is_kept_no_target_network():
    slopes_after(2, serial=True)
    assert {"policy", "target"} & RUN.checkpoints.latest().read("learner").keys() == {"policy"}
