"""The thesis's own figures on this device, in under ten minutes. It has 350 transitions a second, and a gain of 12."""

import contextlib
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import click
import numpy as np
import torch

import toric_dist
from toric_dist.api.config import Request
from toric_dist.api.tasks import task_for
from toric_dist.storage.run_folder import RunFolder
from toric_dist.support.columns import aligned
from toric_dist.training.actor import Actor
from toric_dist.training.devices import describe_device, pick_device
from toric_dist.training.network import one_thread, seeded
from toric_dist.training.parts import Seat

SIZES = Path(__file__).parents[1] / "slurm/gpu.toml"
THESIS: dict[str, Any] = {"preset": "thesis", "d": 9, "warm_up": 32}


def acting(request: Request, device: torch.device, seconds: float, *, stubbed: bool = False) -> float:
    """Transitions a second of one actor, alone. A `stubbed` network gives its first answer again, at no cost."""
    settings = request.settings()
    task = task_for(settings, None)
    network: Any = seeded(task.new_network, device)
    actor = Actor(settings, task, network, Seat(0, 1), np.random.default_rng(0))
    if stubbed:
        q, hidden = network.step(actor.collector.player._planes)  # type: ignore[attr-defined]
        answer = q.detach(), hidden
        network.step = lambda planes: tuple(own[: len(planes)] for own in answer)
    with one_thread():
        actor.step(0.5)
        started, steps = time.perf_counter(), 0
        while (elapsed := time.perf_counter() - started) < seconds:
            actor.step(0.5)
            steps += 1
    return steps * settings.envs / elapsed


def training(device: torch.device, seconds: float, **settings: Any) -> tuple[float, str]:
    """Samples a second, and the share of the time in which the GPU ran a kernel."""
    query = ["nvidia-smi", "--query-gpu=utilization.gpu", "--format=csv,noheader,nounits", "--loop-ms=500"]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        with contextlib.ExitStack() as stack:
            if device.type == "cuda":
                query.append(f"--id=GPU-{torch.cuda.get_device_properties(device).uuid}")
                stack.callback(stack.enter_context(subprocess.Popen(query, stdout=log)).terminate)
            run = toric_dist.train(folder, time=seconds, device=device.type, probe_shots=0, **settings)
        last = RunFolder(run.path).read_metrics()[-1]
        log.seek(0)
        readings = [int(word) for word in log.read().split() if word.isdigit()][-int(2 * seconds) :]
    return last["samples"] / last["seconds"], f"{statistics.median(readings):.0f}%" if readings else "-"


@click.command(help=__doc__)
@click.option("--device", "name", default="auto")
@click.option("--seconds", default=40.0, help="For each run. An actor alone gets a quarter.")
@click.option("--actors", default=6, help="Of the default agent, as the Slurm scripts have with 8 CPUs.")
def main(name: str, seconds: float, actors: int) -> None:
    device = pick_device(name)
    alone = [("one actor at d=9", "transitions/s")]
    for envs in (1, 10, 100):
        rate = acting(Request("thesis", flags={"d": 9, "envs": envs}), device, seconds / 4)
        alone.append((f"NN11, envs = {envs}", f"{rate:,.0f}"))
    for stubbed in (False, True):
        rate = acting(Request(config=SIZES), device, seconds / 4, stubbed=stubbed)
        alone.append((f"the default, 1,000 environments{', network stubbed out' * stubbed}", f"{rate:,.0f}"))
    runs = {
        "NN11, serial, 1 environment": THESIS | {"serial": True, "envs": 1},
        "NN11, three processes, 100 environments": THESIS,
        "the default": {"config": SIZES, "actors": actors},
        "the default, without a CUDA graph": {"config": SIZES, "actors": actors, "cuda_graph": False},
    }
    measured = {run: training(device, seconds, **settings) for run, settings in runs.items()}
    serial, parallel, *_ = (rate for rate, _ in measured.values())
    rows = [(run, f"{rate:,.0f}", busy) for run, (rate, busy) in measured.items()]
    click.echo("\n\n".join([describe_device(device), aligned(alone), aligned([("run", "samples/s", "busy"), *rows])]))
    click.echo(f"\nspeed-up over serial: {parallel / serial:.1f}")


if __name__ == "__main__":
    main()
