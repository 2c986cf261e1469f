"""Every preset and task through the three processes on one device, with its speed, and its answers beside the CPU's."""

import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import stim

from toric_dist.api.circuit_decoder import CircuitDecoder
from toric_dist.api.stim_circuit import stim_circuit
from toric_dist.api.train import train
from toric_dist.storage.run_folder import RunFolder
from toric_dist.support.arrays import Bits
from toric_dist.support.columns import aligned
from toric_dist.support.errors import ToricDistError, describe, unknown_name
from toric_dist.support.presets import preset_names
from toric_dist.support.progress import say
from toric_dist.support.schema import duration
from toric_dist.toric.decoder.decoder import Decoder
from toric_dist.training.devices import describe_device, pick_device

_SHOTS = 100
_LEAST_AGREEMENT = 0.8  # bf16 breaks near-ties differently, and a barely trained network has many
_AS_ON_A_GPU = {"d": 9, "batch_size": 512, "envs": 1000, "chunk_steps": 1}
_SMALL = {"d": 3, "warm_up": 32}
"""So that even a paper's lone environment makes updates in the time."""
_COLUMNS = ("run", "samples/s", "learner idle", "IO idle", "actor idle", "decoding, ms/shot", "agrees with the CPU")


def runs_in(folder: Path) -> dict[str, dict[str, Any]]:
    """The settings of each run. Writes the files that those on a circuit read."""
    memory = _memory()
    memory.to_file(folder / "memory.stim")
    (folder / "leaky.stim").write_text(re.sub(r"CX (.*)", r"CX \1\nLEAKAGE(0.002) \1", str(memory)))
    memory.compile_detector_sampler(seed=0).sample_write(2000, filepath=folder / "shots.01", append_observables=True)
    runs: dict[str, dict[str, Any]] = {"default": {"precision": "bf16", **_AS_ON_A_GPU}}
    runs |= {name: {"preset": name, "precision": "bf16", "serial": False, **_SMALL} for name in preset_names()}
    return runs | {
        "circuit": {"preset": "circuit", "warm_up": 256},
        "one-circuit": {"circuit": folder / "memory.stim", "warm_up": 256},
        "agent": {"preset": "pure", "circuit": folder / "memory.stim"},
        "device": {"circuit": folder / "memory.stim", "recorded": folder / "shots.01", "warm_up": 256},
        "leakage": {"circuit": folder / "leaky.stim", "warm_up": 256},
    }


def report(device: str, budget: str, settings: dict[str, Any], names: list[str] | None = None) -> tuple[str, int]:
    """A table, and the count of runs that failed. One that fails does not keep the others from being tried."""
    chosen, seconds = pick_device(device), duration(budget)
    rows, failures = [], []
    with tempfile.TemporaryDirectory() as folder:
        runs = runs_in(Path(folder))
        for name in names or ():
            if name not in runs:
                raise unknown_name("run", name, runs)
        for number, name in enumerate(names or runs, 1):
            say(f"check-device: {name}, {number} of {len(names or runs)}")
            own = {**runs[name], "device": device, "probe_shots": 0, **settings}
            try:
                rows.append((name, *_checked(Path(folder, name), own, seconds)))
            except (ToricDistError, RuntimeError) as error:
                failures.append(f"{name} failed: {describe(error)}")
    return "\n".join([describe_device(chosen), aligned([_COLUMNS, *rows]), *failures]), len(failures)


def _memory() -> stim.Circuit:
    return stim_circuit(d=3, p=0.007, noise="circuit")


def _checked(folder: Path, settings: dict[str, Any], seconds: float) -> tuple[str, ...]:
    run = train(folder, time=seconds, **settings)
    last = None if run.stop_signal else RunFolder(run.path).read_metrics()[-1]
    if not last or train(folder, resume=True, time=run.seconds + seconds / 10).stop_signal:
        raise KeyboardInterrupt
    if not run.updates:
        raise ToricDistError(f"it made no update in {seconds:g} s; allow more --time")
    on_cpu, _ = _decoded(run.path, settings, "cpu")
    on_device, milliseconds = _decoded(run.path, settings, settings["device"])
    agreement = (on_cpu == on_device).all(axis=1).mean()
    if agreement < _LEAST_AGREEMENT:
        raise ToricDistError(f"the device agrees with the CPU on only {agreement:.0%} of {_SHOTS} shots")
    idle = last.get("idle_seconds", {})
    shares = (f"{idle[role] / last['seconds']:.0%}" if role in idle else "-" for role in ("learner", "io", "actor0"))
    return (f"{last['samples'] / last['seconds']:,.0f}", *shares, f"{milliseconds:.3f}", f"{agreement:.1%}")


def _decoded(run: Path, settings: dict[str, Any], device: str) -> tuple[Bits, float]:
    predict: Callable[[Any], Bits]
    if "precision" in settings:
        decoder = Decoder.load(run, device=device)
        circuit, predict = stim_circuit(d=decoder.d, p=0.03, noise=decoder.noise), decoder.predict_observables
    else:
        circuit = _memory()
        predict = CircuitDecoder.load(run, circuit=settings.get("circuit", circuit), device=device).decode_batch
    events = circuit.compile_detector_sampler(seed=0).sample(_SHOTS)
    predict(events[:8])
    started = time.perf_counter()
    flips = predict(events)
    return np.asarray(flips), 1000 * (time.perf_counter() - started) / _SHOTS
