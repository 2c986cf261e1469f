import json
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
import torch
from reference import ROOT

import toric_dist
from toric_dist.pipeline.child import Child, RoleLostError
from toric_dist.pipeline.ranks import network_defaults
from toric_dist.pipeline.rendezvous import losing_ranks
from toric_dist.pipeline.world import World
from toric_dist.support.errors import describe
from toric_dist.training.devices import pick_device

# A backend cannot be unregistered, so this runs in a process of its own.
ON_THE_STAND_IN = """
import json, numpy as np, torch, stand_in_gpu as gpu, toric_dist
from toric_dist.pipeline import roles
from toric_dist.storage.model_file import read_model, kind_of
from toric_dist.training import learner, transfer

transfer.pinned_bytes = lambda size: torch.empty(size, dtype=torch.uint8)
update, report = learner.Learner.update, {}

def counted(self, *arguments):
    gpu.TRAFFIC.clear()
    renewed = update(self, *arguments)
    report[name] = {"device": self.network.device.type, **gpu.TRAFFIC}
    return renewed

learner.Learner.update = counted
small = {"d": 3, "serial": True, "updates": 3, "envs": 32, "warm_up": 32, "batch_size": 8, "probe_shots": 8}
toric = {"depth": 1, "width": 8, "precision": "fp32", "publish_every": 1}
for name, settings in {
    "pure": {"preset": "pure", **toric},
    "fast": {"preset": "fast", "double_q": True, **toric},
    "hindsight": {"preset": "depolarizing", **toric},
    "circuit": {"noise": "circuit", "p": 0.01, "gpu_roles": "learner"},
}.items():
    weights = []
    for device in (torch.device("cpu"), gpu.DEVICE):
        roles.pick_device = lambda *_: device
        run = toric_dist.train(**small, **settings)
        path = toric_dist.train(run, resume=True, updates=4).path / "model.safetensors"
        arrays = read_model(path, kind_of(path)).arrays
        weights.append(np.concatenate([arrays[key].ravel() for key in sorted(arrays) if key != "error_model"]))
    report[name]["difference"] = float(np.abs(weights[0] - weights[1]).mean())
print(json.dumps(report))
"""


def test_on_a_stand_in_every_task_learns_as_on_the_cpu_with_one_upload_and_one_wait_an_update():
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    done = subprocess.run([sys.executable, "-c", ON_THE_STAND_IN], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    expected = {"device": "standin", "uploads": 1, "waits": 1, "difference": pytest.approx(0, abs=1e-5)}
    assert json.loads(done.stdout) == dict.fromkeys(("pure", "fast", "hindsight", "circuit"), expected)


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


def test_check_device_runs_every_task(cli):
    small = [
        word for pair in ("d=3", "serial=true", "envs=64", "batch_size=8", "warm_up=64") for word in ("--set", pair)
    ]
    code, out, err = cli("check-device", "--device", "cpu", "--time", 0.2, *small)
    assert (code, out.count("100.0%")) == (0, 4), err
