import os
import socket
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from processes import COMMAND, flags, has_checkpoint, metrics, never_go_back, started

import toric_dist
from toric_dist.pipeline.world import World
from toric_dist.storage.run_folder import RunFolder

# Every Python process of the test runs this at start: each learner then leaves its last weights behind.
SPY = """
import os, sys
if "--multiprocessing-fork" in sys.argv:
    import numpy
    from toric_dist.pipeline import loops
    checkpoint = loops._checkpoint
    def spy(endpoint, learner, last):
        numpy.save(f"weights{endpoint.plan.world.rank}", learner.network.flat_weights())
        checkpoint(endpoint, learner, last=last)
    loops._checkpoint = spy
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


def test_under_torchrun_ranks_share_weights_but_not_data_and_learn():
    Path("sitecustomize.py").write_text(SPY)
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2", "--master-addr", "127.0.0.1"]
    settings = flags(updates=400, objective="hindsight", width=16, learning_rate=1e-2, ramp_updates=10)
    command = [*torchrun, "--master-port", free_port(), "-m", "toric_dist", "train", "--out", "run", *settings]
    with started(command, env=os.environ | {"PYTHONPATH": str(Path.cwd())}) as run:
        assert run.exit_code() == 0, run.log
    assert np.array_equal(np.load("weights0.npy"), np.load("weights1.npy"))
    checkpoint = RunFolder(Path("run")).checkpoints.latest()
    first, second = (checkpoint.read(f"rank{rank}-io")["records"][:500] for rank in (0, 1))
    assert not np.array_equal(first, second)
    model, matching = toric_dist.evaluate("run", p=0.05, shots=4000, decoders=["model", "matching"])
    assert model.successes - model.fallbacks > matching.successes - 0.01 * 4000
    with pytest.raises(toric_dist.InputError, match="trained on 2"):
        toric_dist.train("run", resume=True)


def test_when_one_rank_dies_the_other_exits():
    world = {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2", "MASTER_PORT": free_port()}
    command = [*COMMAND, "train", "--out", "run", *flags(checkpoint_every=0.3)]
    with ExitStack() as stack:
        first, second = (
            stack.enter_context(started(command, f"log{rank}", env=os.environ | world | {"RANK": rank}))
            for rank in "01"
        )
        first.until(has_checkpoint)
        listening = [
            c.laddr.ip
            for p in (first.process, *first.roles().values())
            for c in p.net_connections()
            if c.status == "LISTEN"
        ]
        assert set(listening) == {"127.0.0.1"}
        second.roles()["actor0"].kill()
        assert (first.exit_code(), second.exit_code()) == (1, 1)
    assert "rank 1: actor0 died" in second.log
    assert "lost contact with another rank" in first.log
    assert "Traceback" not in first.log + second.log
    assert never_go_back(metrics())


def test_a_batch_script_is_one_rank_however_many_tasks_its_job_has():
    assert World.from_environment({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}) == World()


def test_tasks_on_several_nodes_meet_at_the_first(monkeypatch):
    monkeypatch.setattr("subprocess.check_output", lambda command, **_: {"gpu[3-4]": "gpu3\ngpu4\n"}[command[-1]])
    step = {
        "SLURM_STEP_NUM_TASKS": "4",
        "SLURM_STEP_NUM_NODES": "2",
        "SLURM_STEP_NODELIST": "gpu[3-4]",
        "SLURM_JOB_ID": "7",
    }
    first, last = (World.from_environment(step | {"SLURM_PROCID": rank, "SLURM_LOCALID": "1"}) for rank in "13")
    assert (last.rank, last.size, last.local_rank, last.host, last.port) == (3, 4, 1, "gpu3", first.port)
