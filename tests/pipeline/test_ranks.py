import os
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from processes import COMMAND, SPY, flags, has_checkpoint, metrics, never_go_back, started

import toric_dist
from toric_dist.api.tasks import task_for
from toric_dist.pipeline.launch import _signature
from toric_dist.pipeline.preflight import require_room
from toric_dist.pipeline.rendezvous import Rendezvous, open_store
from toric_dist.pipeline.world import World
from toric_dist.storage.run_folder import RunFolder
from toric_dist.support.signals import StopRequest
from toric_dist.toric.objectives.settings import ToricSettings


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return str(server.getsockname()[1])


def test_under_torchrun_ranks_share_weights_but_not_data_and_learn():
    Path("sitecustomize.py").write_text(SPY)
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2", "--master-addr", "127.0.0.1"]
    settings = flags(
        updates=1000, objective="hindsight", memory=0, optimizer="adam", width=16, learning_rate=1e-2, ramp_updates=10
    )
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


@pytest.mark.parametrize(("rank", "awaited"), [("0", "rank 1 of 2"), ("1", "rank 0 of 2")])
def test_a_wait_for_ranks_says_what_for_and_can_be_interrupted(rank, awaited):
    world = {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2", "MASTER_PORT": free_port(), "RANK": rank}
    with started([*COMMAND, "train", *flags()], env=os.environ | world) as run:
        run.until(lambda: f"is waiting for {awaited}" in run.log)
        run.process.send_signal(signal.SIGINT)
        assert run.exit_code() == 130


def test_a_wait_for_ranks_ends(monkeypatch):
    monkeypatch.setattr("toric_dist.pipeline.rendezvous.PATIENCE", timedelta(seconds=0.2))
    with pytest.raises(toric_dist.ToricDistError, match="gave up waiting for rank 0"):
        Rendezvous(World(rank=1, size=2, port=int(free_port())), StopRequest())


@pytest.mark.parametrize(("job", "step", "meets"), [("7", "0", True), ("8", "0", False), ("7", "1", False)])
def test_on_a_shared_port_ranks_meet_only_those_of_their_own_step(job, step, meets):
    task = {"SLURM_STEP_NUM_TASKS": "2", "MASTER_PORT": free_port()}
    leader = World.from_environment(task | {"SLURM_JOB_ID": "7", "SLURM_STEP_ID": "0", "SLURM_PROCID": "0"})
    caller = World.from_environment(task | {"SLURM_JOB_ID": job, "SLURM_STEP_ID": step, "SLURM_PROCID": "1"})
    served = open_store(leader, serve=True)
    served.set("greeting", "")
    assert open_store(caller, serve=False).check(["greeting"]) == meets


def test_a_rank_leaves_at_once_if_its_port_is_held_by_another_job_or_program():
    port = free_port()

    def world(rank, command):
        return World.from_environment({"WORLD_SIZE": "2", "MASTER_PORT": port, "RANK": rank}).running(command)

    held = [Rendezvous(world(rank, "ours"), StopRequest()) for rank in "01"]
    for command, message in (("theirs", "held by another job"), ("ours", "already has a rank 1")):
        with pytest.raises(toric_dist.ToricDistError, match=f"{message}.*MASTER_PORT"):
            Rendezvous(world("1", command), StopRequest())
    del held
    with socket.create_server(("127.0.0.1", 0)) as stranger:
        environment = os.environ | {"WORLD_SIZE": "2", "MASTER_PORT": str(stranger.getsockname()[1]), "RANK": "1"}
        with started([*COMMAND, "train", *flags()], env=environment) as run:
            assert (run.exit_code(), "held by another program" in run.log) == (1, True), run.log


def test_after_torchrun_restarts_ranks_meet_again_although_only_one_node_counted_it(monkeypatch):
    monkeypatch.setenv("TORCHELASTIC_USE_AGENT_STORE", "True")
    monkeypatch.setattr("toric_dist.pipeline.rendezvous.PATIENCE", timedelta(seconds=20))
    worlds = [World(rank=rank, size=3, port=int(port)) for port in [free_port()] for rank in range(3)]
    agent = open_store(worlds[0], serve=True)

    def meet(world, start):
        rendezvous = Rendezvous(world, StopRequest())
        return rendezvous.world.job, rendezvous.together("step", lambda: start)

    jobs = set()
    for start in range(3):  # a change of members restarts the workers, and no node counts that
        with ThreadPoolExecutor(3) as pool:
            met = list(pool.map(meet, worlds, [start] * 3))
        assert met == [(met[0][0], [start] * 3)] * 3
        jobs.add(met[0][0])
    assert len(jobs) == 3
    del agent


@pytest.mark.skipif(not socket.has_dualstack_ipv6(), reason="the machine has no IPv6")
@pytest.mark.parametrize(("host", "local_size"), [("::1", "2"), ("[::1]", "1"), ("127.0.0.1", "1")])
def test_ranks_meet_at_an_address_of_either_family(host, local_size):
    job = {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": local_size, "MASTER_ADDR": host, "MASTER_PORT": free_port()}
    ranks = [Rendezvous(World.from_environment(job | {"RANK": rank}), StopRequest()) for rank in "01"]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda rank: rank.together("step", lambda: rank.world.rank), ranks)) == [[0, 1]] * 2


def test_what_a_job_runs_tells_it_from_another():
    one, other = ToricSettings(d=3), ToricSettings(d=5)
    jobs = [(one, None), (other, None), (one, Path("a")), (one, Path("b"))]
    assert len({_signature(*job) for job in jobs}) == 4
    assert _signature(ToricSettings(d=3, device="cpu"), None) == _signature(one, None)


def test_ranks_train_at_two_distances():
    Path("sitecustomize.py").write_text(SPY)
    world = {"WORLD_SIZE": "2", "LOCAL_WORLD_SIZE": "2", "MASTER_PORT": free_port(), "PYTHONPATH": str(Path.cwd())}
    command = [*COMMAND, "train", "--out", "run", "--preset", "pure", *flags(updates=20, second_d=4)]
    with ExitStack() as stack:
        ranks = [stack.enter_context(started(command, f"log{k}", env=os.environ | world | {"RANK": k})) for k in "01"]
        assert [rank.exit_code() for rank in ranks] == [0, 0], ranks[0].log
    assert np.array_equal(np.load("weights0.npy"), np.load("weights1.npy"))
    assert RunFolder(Path("run")).checkpoints.latest().totals.updates == 20


def test_a_port_that_is_taken_is_named_with_the_way_out():
    with socket.create_server(("127.0.0.1", 0)) as stranger:
        port = stranger.getsockname()[1]
        with pytest.raises(toric_dist.ToricDistError, match=f"port {port}.*in use.*MASTER_PORT"):
            Rendezvous(World(size=2, port=port), StopRequest())


def test_a_shell_under_srun_is_one_rank_but_an_srun_from_it_is_many(monkeypatch):
    step = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1", "SLURM_TASK_PID": str(os.getpid())}
    for terminal, size in (("/dev/pts/1", 1), (None, 4)):
        monkeypatch.setattr("psutil.Process.terminal", lambda process, terminal=terminal: terminal)
        assert World.from_environment(step).size == size


def test_the_tasks_of_a_node_share_its_memory(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "3000")
    settings = ToricSettings(d=3)
    step = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    require_room(settings, task_for(settings, None), World())
    with pytest.raises(toric_dist.InputError, match=r"each rank may use 0\.8 GB"):
        require_room(settings, task_for(settings, None), World.from_environment(step))


def test_a_batch_script_is_one_rank_however_many_tasks_its_job_has():
    assert World.from_environment({"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}) == World()


def test_tasks_on_several_nodes_meet_at_the_first(monkeypatch):
    answers = {"gpu[3-4]": "gpu3\ngpu4\n", "gpu4": "NodeName=gpu4 NodeAddr=10.0.0.4"}
    monkeypatch.setattr("subprocess.check_output", lambda command, **_: answers[command[-1]])
    addresses, look_up = {"gpu3": "fd00::3", "gpu4": "127.0.1.1"}, socket.getaddrinfo
    monkeypatch.setattr("socket.getaddrinfo", lambda name, port: look_up(addresses[name], port))
    step = {
        "SLURM_STEP_NUM_TASKS": "4",
        "SLURM_STEP_NUM_NODES": "2",
        "SLURM_STEP_NODELIST": "gpu[3-4]",
        "SLURM_JOB_ID": "7",
    }
    first, last = (World.from_environment(step | {"SLURM_PROCID": rank, "SLURM_LOCALID": "1"}) for rank in "13")
    assert (last.rank, last.size, last.local_rank, last.host, last.port) == (3, 4, 1, "gpu3", first.port)
    assert first.peer == "10.0.0.4"
