import json
from pathlib import Path

import numpy as np
import pytest
from processes import metrics
from safetensors.numpy import load_file
from toy_task import SLOPES, Regression

import toric_dist
from toric_dist.storage.run_folder import RunFolder

RUN = RunFolder(Path("run"))
RECIPE = {"task": Regression, "warm_up": 100, "ramp_updates": 1, "learning_rate": 0.05}


def slopes_after(updates, run=RUN, **changes):
    assert toric_dist.train(run.path, resume=True, updates=updates, **RECIPE | changes).updates == updates
    return load_file(run.model)["body.weight"][0]


def test_it_learns_through_three_processes_resumes_and_works_in_eval_and_plot(cli):
    early = slopes_after(30)
    assert np.abs(early - SLOPES).max() > 1
    assert slopes_after(31) == pytest.approx(early, abs=0.02)  # a fresh start would be far from it
    assert slopes_after(600) == pytest.approx(SLOPES, abs=0.02)
    assert metrics()[-1]["probe"]["success"] > 0.99
    status, _, err = cli("eval", "run")
    assert (status, "--trust toy_task" in err) == (2, True)
    model, control = map(json.loads, cli("eval", "run", "--trust", "toy_task", "--json")[1].splitlines())
    assert model["successes"] > 9900 > 9000 > control["successes"]
    assert cli("plot", "run")[0] == 0


def test_a_serial_run_resumes_exactly_with_the_tasks_own_state():
    steady = {"serial": True, "decay": 0}
    slopes_after(7, **steady)
    assert np.array_equal(slopes_after(40, **steady), slopes_after(40, RunFolder(Path("whole")), **steady))


def test_after_a_resume_the_schedules_go_on_from_where_they_were(monkeypatch):
    slopes_after(30)

    def first_child(plan, links, role):
        raise InterruptedError(float(links.status.array["progress"]))

    monkeypatch.setattr("toric_dist.pipeline.supervisor.Child", first_child)
    with pytest.raises(InterruptedError, match=r"0\.75"):
        slopes_after(40)


def test_a_task_that_does_not_bootstrap_is_kept_no_target_network():
    slopes_after(2, serial=True)
    assert {"policy", "target"} & RUN.checkpoints.latest().read("learner").keys() == {"policy"}


@pytest.mark.parametrize(
    ("name", "broken", "message"),
    [
        ("record", np.dtype("f4"), "needs a record"),
        ("act", lambda *_: {"x": np.ones((10, 2)), "y": np.ones(10)}, r"x the shape \(10, 2\); expected \(10, 3\)"),
        ("act", toric_dist.Task.act, "needs the method act"),
        ("loss", lambda self, network, examples: network(examples["x"]).mean(), "one number for each transition"),
        ("loss", lambda self, network, examples: examples["z"], r"KeyError: 'z' \(.*test_own_task.py, line"),
        ("decode", lambda self, network, seen: network(seen), "one answer a shot"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(name, broken, message, monkeypatch):
    monkeypatch.setattr(Regression, name, broken)
    with pytest.raises(toric_dist.InputError, match=message):
        slopes_after(2)
    assert not RUN.path.exists()
