"""The job scripts, against a real Slurm."""

import os
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
import sinter
from circuit_cases import memory
from processes import eventually, flags, metrics, never_go_back
from reference import ROOT
from slurm_client import Slurm, needs_slurm

from toric_dist.storage.run_folder import RunFolder

pytestmark = needs_slurm


@pytest.fixture(scope="module")
def slurm():
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        ports = [str(server.getsockname()[1]) for server in (first, second)]
    # Each worker has a cluster on this one host, and a job's port follows from its number, so they share no number.
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    first_job = str(100 * worker + 1)
    with tempfile.TemporaryDirectory() as folder:  # munge's socket needs a short path that all may enter
        Path(folder).chmod(0o755)
        with subprocess.Popen([ROOT / "tests/slurm/cluster.sh", folder, *ports, first_job], stdin=subprocess.PIPE):
            slurm = Slurm(folder)
            eventually(
                lambda: Path(folder, "node.pid").exists() and slurm("sinfo", "-ho", "%t", check=False) == "idle", 90
            )
            yield slurm


@pytest.mark.parametrize(
    ("job_script", "ranks"),
    [(["slurm/train_d7.sh"], 1), (["--nodes=1", "--ntasks-per-node=2", "slurm/train_multi_node.sh"], 2)],
)
def test_a_signalled_job_checkpoints_requeues_resumes_and_finishes(slurm, job_script, ranks):
    run = Path("a run; with $odd characters").absolute()
    job = slurm.submit(
        *job_script, "--time", "12s", "--out", run, *flags(checkpoint_every=1000, device="cpu", actors=1)
    )
    slurm.until(job, lambda: any(line["updates"] for line in metrics(run)))
    slurm.warn_of_the_time_limit(job)
    slurm.release_once_requeued(job)
    assert slurm.exit_code(job) == "0:0"

    log = Path("log").read_text()
    assert (
        0
        < log.index("stopped after")
        < log.index("requeueing job")
        < log.index("resuming")
        < log.index("finished after")
    )
    assert "Exited with exit code 75" in log
    checkpoint = RunFolder(run).checkpoints.latest()
    assert (checkpoint.ranks, checkpoint.totals.seconds >= 12) == (ranks, True)
    assert never_go_back(metrics(run))


def test_requeues_are_capped(slurm):
    run = Path("run").absolute()
    job = slurm.submit(
        "--export=ALL,TORIC_DIST_MAX_REQUEUES=0", "slurm/train_d5.sh", "--serial", "--out", run, *flags(device="cpu")
    )
    slurm.until(job, lambda: metrics(run))
    slurm.warn_of_the_time_limit(job)
    assert (slurm.exit_code(job), slurm.field(job, "Restarts")) == ("75:0", "0")
    assert "actors = 6\n" in (run / "config.toml").read_text()


def test_a_job_that_cannot_use_its_gpu_fails_and_is_not_requeued(slurm):
    job = slurm.submit("slurm/train_d9.sh", "--out", Path("run").absolute())
    assert (slurm.exit_code(job), slurm.field(job, "Restarts")) == ("2:0", "0")
    assert "was given a GPU" in Path("log").read_text()


def test_a_circuit_trains_on_two_ranks(slurm):
    run = Path("run").absolute()
    settings = ("--d", "3", "--set", "actors=1", "--set", "updates=5", "--set", "probe_shots=0")
    job = slurm.submit("--ntasks=2", "--cpus-per-task=4", "slurm/train_circuit.sh", "--out", run, *settings)
    assert slurm.exit_code(job) == "0:0", Path("log").read_text()
    assert RunFolder(run).checkpoints.latest().ranks == 2


def test_a_preempted_task_of_an_array_is_requeued_alone_and_goes_on(slurm):
    Path("slurm").symlink_to(ROOT / "slurm")
    sweep = ("--device", "cpu", "--decoders", "matching", "--workers", "1", "--p", "0.1", "--shots", "1500000")
    array = slurm.submit(f"--chdir={Path.cwd()}", "--array=3,5", "slurm/eval_array.sh", *sweep)
    # The last task has the array's own number.
    task, results = f"{array}_5", Path(f"runs/eval-{array}/d5.csv")
    slurm.until(task, lambda: results.exists() and results.read_text().count("\n") > 2)
    slurm("scancel", "--signal=TERM", task)
    slurm.release_once_requeued(task)
    assert slurm.exit_code(task) == "0:0"
    assert [slurm.field(f"{array}_{d}", "Restarts") for d in (3, 5)] == ["0", "1"]
    [row] = sinter.read_stats_from_csv_files(results)
    assert (row.json_metadata["d"], row.shots) == (5, 1_500_000)


def test_an_array_shards_a_family_of_circuits_and_merges_the_results(slurm):
    Path("slurm").symlink_to(ROOT / "slurm")
    Path("a family").mkdir()
    for d in (3, 5):
        memory(d=d, rounds=d, p=0.003).to_file(f"a family/d={d},p=0.003,r={d}.stim")
    sweep = ("--circuit", "a family", "--decoders", "matching", "--shots", "20000", "--target", "1e-6")
    array = slurm.submit(f"--chdir={Path.cwd()}", "--array=0-1", "slurm/eval_array.sh", *sweep)
    assert [slurm.exit_code(f"{array}_{task}") for task in (0, 1)] == ["0:0"] * 2, Path("log").read_text()
    report = Path(f"runs/eval-{array}/report.txt").read_text()
    assert (report.count(" 20,000 "), "1e-06 a round needs d=" in report) == (2, True), report


def test_an_array_shards_a_design_and_the_last_task_gathers_it(slurm):
    Path("slurm").symlink_to(ROOT / "slurm")
    Path("checks.txt").write_text("1111\n")
    words = ("--hx", "checks.txt", "--hz", "checks.txt", "--time", "0")
    array = slurm.submit(f"--chdir={Path.cwd()}", "--array=0-1", "--cpus-per-task=1", "slurm/design_array.sh", *words)
    assert [slurm.exit_code(f"{array}_{task}") for task in (0, 1)] == ["0:0"] * 2, Path("log").read_text()
    results = Path(f"runs/design-{array}")
    assert sorted(path.parent.name for path in results.rglob("report.txt")) == [results.name, "shard-0", "shard-1"]
