"""slurm/train_multi_node.sh on two real nodes, through every fault that a cluster brings."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pytest
from processes import SPY, eventually, flags, has_checkpoint, metrics, never_go_back
from reference import ROOT
from slurm_client import Slurm, needs_slurm

from toric_dist.storage.model_file import read_model
from toric_dist.storage.run_folder import RunFolder

pytestmark = needs_slurm


@pytest.fixture
def slurm():
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        pytest.skip("needs util-linux and iproute2")
    if subprocess.run(["unshare", "--net", "--uts", "--mount", "ip", "link", "add", "type", "veth"]).returncode:
        pytest.skip("needs the right to make network namespaces and a veth pair")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        with subprocess.Popen([ROOT / "tests/slurm/two_nodes.sh", folder], stdin=subprocess.PIPE):
            slurm = Slurm(folder, prefix=(f"{folder}/on", "alpha"))
            eventually(
                lambda: (
                    Path(folder, "beta.pid").exists() and slurm("sinfo", "-Nho", "%t", check=False).count("idle") == 4
                ),
                90,
            )
            yield slurm


def log():
    return Path("log").read_text() if Path("log").exists() else ""


def learner_on(node):
    learners = (psutil.Process(int(pid)) for pid in re.findall(r"started learner \(pid (\d+)\)", log())[-2:])
    return next(each for each in learners if each.environ()["SLURMD_NODENAME"] == node)


def test_it_survives_preemption_a_killed_rank_and_a_cut_link_and_ends_with_equal_weights(slurm):
    """One story, since every start takes a quarter of a minute."""
    Path("sitecustomize.py").write_text(SPY)
    slurm.environment |= {"PYTHONPATH": os.fspath(Path.cwd()), "TORIC_DIST_RANK_WAIT": "8"}
    run = RunFolder(Path("run").absolute())
    saved = [0]

    def submit(**settings):
        usual = {"device": "cpu", "checkpoint_every": 1, "hang_timeout": 10, "time": 18, "actors": 1}
        return slurm.submit("slurm/train_multi_node.sh", "--out", run.path, *flags(**usual | settings))

    def goes_on(job, starts):
        """From where it was, to a new checkpoint."""
        slurm.until(job, lambda: log().count("started learner") == 2 * starts)
        assert (
            starts == 1 or int(re.findall(r"resuming .* and ([\d,]+) updates", log())[-1].replace(",", "")) >= saved[-1]
        )
        before = run.model.stat().st_mtime_ns if starts > 1 else 0
        slurm.until(job, lambda: has_checkpoint() and run.model.stat().st_mtime_ns > before)
        saved.append(read_model(run.model, "toric").history["totals"]["updates"])

    job = submit()
    goes_on(job, starts=1)
    slurm("sbatch", "--partition=urgent", "--nodes=2", "--exclusive", "--output=/dev/null", "--wrap=true")
    slurm.release_once_requeued(job)
    assert log().index("PREEMPTION") < log().index("stopped after")

    goes_on(job, starts=2)
    learner_on("beta").kill()
    assert slurm.exit_code(job) == "1:0"
    assert "rank 1: learner died" in log()
    assert "lost contact with another rank" in log()

    job = submit()
    goes_on(job, starts=3)
    slurm("ip", "link", "set", "wire", "down")
    eventually(lambda: slurm.field(job, "JobState") != "RUNNING", 120)
    assert "the link to another node is down" in log()
    slurm("ip", "link", "set", "wire", "up")
    slurm("scontrol", "update", "NodeName=beta", "State=RESUME", check=False)  # or Slurm looks again in minutes
    if slurm.field(job, "Restarts") == "0":  # it failed before Slurm had missed the node
        job = submit()
    else:
        slurm.release_once_requeued(job)

    goes_on(job, starts=4)
    assert slurm.exit_code(job) == "0:0", log()
    assert np.array_equal(np.load("weights0.npy"), np.load("weights1.npy"))
    assert (run.checkpoints.latest().ranks, never_go_back(metrics()), "Traceback" in log()) == (2, True, False)
