import ast
import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from processes import eventually
from reference import ROOT

import toric_dist
from toric_dist.api.config import Request
from toric_dist.api.tasks import task_for
from toric_dist.evaluation.device_check import runs_in
from toric_dist.pipeline.child import Child, RoleLostError
from toric_dist.pipeline.endpoint import Endpoint
from toric_dist.pipeline.ranks import network_defaults
from toric_dist.pipeline.rendezvous import losing_ranks
from toric_dist.pipeline.world import World
from toric_dist.support.errors import describe
from toric_dist.training.devices import pick_device

# A backend cannot be unregistered, so this runs in a process of its own.
ON_THE_STAND_IN = """
import json, sys, numpy as np, torch, stand_in_gpu as gpu, toric_dist
from toric_dist.pipeline import roles
from pathlib import Path
from safetensors.numpy import load_file
from toric_dist.evaluation.device_check import runs_in
from toric_dist.circuits.agent import network
from toric_dist.training import learner, transfer

network.has_fast_bf16 = lambda device: False  # the same on both
transfer.pinned_bytes = lambda size: torch.empty(size, dtype=torch.uint8)
PAPERS = ("thesis", "colomer")  # which the stand-in cannot cast by itself
update, report = learner.Learner.update, {}

def counted(self, *arguments):
    gpu.TRAFFIC.clear()
    renewed = update(self, *arguments)
    report[name] = {"device": self.network.device.type, **gpu.TRAFFIC}
    return renewed

learner.Learner.update = counted
small = {"serial": True, "updates": 2, "envs": 32, "warm_up": 32, "batch_size": 8, "probe_shots": 0}
runs = runs_in(Path())
for name in sys.argv[1:]:
    settings = runs[name] | small
    if "precision" in settings:
        settings |= {"d": 3, "second_d": 0, "publish_every": 1, "probe_shots": 8 * (name == "default")}
        settings |= {"precision": "fp32"} if name in PAPERS else {"depth": 1, "width": 8, "cuda_graph": name != "fast"}
    elif name == "agent":
        settings |= {"depth": 2, "publish_every": 1}
    else:
        settings |= {"gpu_roles": "learner"}
    weights = []
    for device in (torch.device("cpu"), gpu.DEVICE):
        roles.pick_device = lambda *_: device
        run = toric_dist.train(**settings)
        path = toric_dist.train(run, resume=True, updates=8).path / "checkpoints/000002/learner.safetensors"
        weights.append(load_file(path)["weights"])
    report[name]["difference"] = float(np.abs(weights[0] - weights[1]).mean())
print(json.dumps(report))
"""


@pytest.mark.skipif(torch.__version__ < "2.13", reason="the stand-in needs a newer torch")
def test_on_a_stand_in_every_task_learns_as_on_the_cpu_with_one_upload_and_one_wait_an_update():
    names = ["default", "rewards", "fast", "depolarizing", "thesis", "colomer", "one-circuit", "leakage", "agent"]
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    command = [sys.executable, "-c", ON_THE_STAND_IN, *names]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    expected = {"device": "standin", "uploads": 1, "waits": 1, "difference": pytest.approx(0, abs=1e-5)}
    by_perspectives = expected | {"waits": 2}  # the host must know how many there are
    assert json.loads(done.stdout) == (
        dict.fromkeys(names, expected | {"replays": 1})
        | dict.fromkeys(("thesis", "colomer"), by_perspectives)
        | dict.fromkeys(("fast", "one-circuit", "leakage"), expected)
    )


@pytest.fixture
def gpu(monkeypatch):
    def install(capability, targets):
        monkeypatch.setattr("torch.version.cuda", "13.0")
        monkeypatch.setattr("torch.cuda.is_available", lambda: True)
        monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
        monkeypatch.setattr("torch.cuda.get_device_capability", lambda index: capability)
        monkeypatch.setattr("torch.cuda.get_device_name", lambda index: "card")
        monkeypatch.setattr("torch.cuda.get_arch_list", lambda: targets)

    return install


def test_a_job_that_cannot_use_its_gpu_stops_with_the_command_that_helps(gpu, monkeypatch, capsys):
    gpu((7, 0), ["sm_75", "sm_80", "compute_120"])
    assert pick_device("auto").type == "cpu"
    assert "no code for the card (sm_70)" in capsys.readouterr().err
    monkeypatch.setenv("SLURM_JOB_GPUS", "0")
    with pytest.raises(toric_dist.InputError, match=r"given a GPU.*TORCH_BUILD=cu126 bin/setup"):
        pick_device("auto")
    assert pick_device("cpu").type == "cpu"
    gpu((8, 9), ["sm_75", "sm_80"])
    assert pick_device("auto", local_rank=1) == torch.device("cuda", 1)


def test_faults_of_a_gpu_are_named_and_not_taken_for_a_damaged_model(monkeypatch):
    busy = RuntimeError("CUDA error: CUDA-capable device(s) is/are busy or unavailable\nadvice")
    assert "gpu_roles=learner" in describe(busy)

    def to(module, *arguments, move=torch.nn.Module.to):
        if arguments[0] != torch.device("cpu"):
            raise torch.OutOfMemoryError("CUDA out of memory.")
        return move(module, *arguments)

    monkeypatch.setattr("torch.nn.Module.to", to)
    monkeypatch.setattr("toric_dist.toric.decoder.decoder.pick_device", lambda name: torch.device("meta"))
    with pytest.raises(toric_dist.ToricDistError, match=r"^the GPU is out of memory"):
        toric_dist.Decoder.load(device="cuda")


@pytest.mark.parametrize("on_gpu", [False, True])
def test_spinning_counts_as_work_only_on_a_cpu(on_gpu):
    child = Child.__new__(Child)
    child.role, child.process, child._timeout = "learner", SimpleNamespace(pid=os.getpid()), 1
    child._shared, child._beats, child._cpu, child._silence = {"beats": 0, "ready": 1, "on_gpu": on_gpu}, 0, 0, 1
    child._talks_to_other_nodes = False
    try:
        child._check_pulse(0.5)
    except RoleLostError:
        assert on_gpu
    else:
        assert not on_gpu


def test_nccl_keeps_to_loopback_copes_with_hidden_gpus_and_has_its_whole_error_shown():
    assert network_defaults(World(size=2, ranks_on_node=2), visible_gpus=2)["NCCL_SOCKET_IFNAME"] == "lo"
    assert network_defaults(World(size=4, one_node=False, ranks_on_node=2), visible_gpus=2) == {}
    assert "NCCL_P2P_DISABLE" in network_defaults(World(size=2, ranks_on_node=2), visible_gpus=1)
    with pytest.raises(toric_dist.ToricDistError, match="Duplicate GPU"), losing_ranks():
        raise RuntimeError("NCCL error in: NCCLUtils.hpp\nLast error:\nDuplicate GPU detected")


def test_ranks_that_would_share_a_gpu_are_refused(monkeypatch):
    monkeypatch.setattr("toric_dist.pipeline.rendezvous.Rendezvous.together", lambda *_: ["a", "b", "a"])
    with pytest.raises(toric_dist.InputError, match="3 ranks would share 2 GPUs"):
        toric_dist.train(d=3)


def test_on_a_gpu_a_role_beats_while_its_code_moves_on_and_not_while_one_call_hangs():
    endpoint = Endpoint.__new__(Endpoint)
    endpoint.role = "learner"
    endpoint._own = own = {"beats": 0}

    def role():
        endpoint.report_ready(on_gpu=True)
        deadline = time.monotonic() + 60
        while own["beats"] < 5 and time.monotonic() < deadline:
            ast.dump(ast.parse(ON_THE_STAND_IN))  # stands for numba's compiler
        hang.acquire()

    hang = threading.Lock()
    with hang:
        thread = threading.Thread(target=role)
        thread.start()
        eventually(lambda: own["beats"] >= 5, seconds=30)
        time.sleep(1)
        before = own["beats"]
        time.sleep(1)
        assert own["beats"] == before
    thread.join()


def test_check_device_has_every_preset_in_bf16_and_every_task():
    settings = {name: Request(own.pop("preset", None), flags=own).settings() for name, own in runs_in(Path()).items()}
    tasks = {type(task_for(own, None)).__name__ for own in settings.values()}
    assert settings.keys() >= {path.stem for path in (ROOT / "configs").glob("*.toml")}
    assert {getattr(own, "precision", "bf16") for own in settings.values()} == {"bf16"}
    assert tasks == {
        *("DenseQLearning", "SelfImitation", "QLearning", "Hindsight", "TwoDistances"),
        *("OneCircuit", "AssortedCircuits", "RecordedDevice", "LeakageTask"),
    }


def test_check_device_goes_on_past_a_run_that_fails(cli):
    small = ("--set", "serial=true", "--set", "batch_size=8", "--set", "width=16")
    code, out, err = cli("check-device", "--device", "cpu", "--time", 0.5, "--runs", "thesis,fast", *small)
    assert (code, out.count("100.0%"), "thesis failed: network nn11 has a fixed width" in out) == (1, 1, True), err
