"""Every task through the three processes on one device, with its speed, and its answers beside the CPU's."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from toric_dist.api.circuit_decoder import CircuitDecoder
from toric_dist.api.stim_circuit import stim_circuit
from toric_dist.api.train import train
from toric_dist.evaluation.results import aligned
from toric_dist.storage.run_folder import RunFolder
from toric_dist.support.arrays import Bits
from toric_dist.support.errors import ToricDistError
from toric_dist.support.schema import duration
from toric_dist.toric.decoder.decoder import Decoder
from toric_dist.training.devices import describe_device, pick_device

_SHOTS = 200
_LEAST_AGREEMENT = 0.8  # bf16 breaks near-ties differently, and a barely trained network has many
_RUNS: dict[str, dict[str, Any]] = {
    "pure": {"preset": "pure", "d": 9, "batch_size": 512, "envs": 1000},
    "fast": {"preset": "fast", "d": 9, "batch_size": 512, "envs": 1000},
    "depolarizing": {"preset": "depolarizing", "d": 9, "batch_size": 512, "envs": 1000},
    "circuit": {"noise": "circuit", "d": 3, "p": 0.007},
}
_COLUMNS = ("run", "samples/s", "learner idle", "IO idle", "actor idle", "decoding, ms/shot", "agrees with the CPU")


def report(device: str, budget: str, settings: dict[str, Any]) -> str:
    chosen = pick_device(device)
    rows = [
        _checked(name, {**own, "device": device, "probe_shots": 0, **settings}, duration(budget))
        for name, own in _RUNS.items()
    ]
    return f"{describe_device(chosen)}\n{aligned([_COLUMNS, *rows])}"


def _checked(name: str, settings: dict[str, Any], seconds: float) -> tuple[str, ...]:
    with tempfile.TemporaryDirectory() as folder:
        run = train(folder, time=seconds, **settings)
        if run.stop_signal:
            raise KeyboardInterrupt
        last = RunFolder(run.path).read_metrics()[-1]
        train(folder, resume=True, time=run.seconds + 1)
        on_cpu, _ = _decoded(run.path, settings, "cpu")
        on_device, milliseconds = _decoded(run.path, settings, settings["device"])
    agreement = (on_cpu == on_device).all(axis=1).mean()
    if agreement < _LEAST_AGREEMENT:
        raise ToricDistError(f"{name}: the device agrees with the CPU on only {agreement:.0%} of {_SHOTS} shots")
    idle = last.get("idle_seconds", {})
    shares = (f"{idle[role] / last['seconds']:.0%}" if role in idle else "-" for role in ("learner", "io", "actor0"))
    return (name, f"{last['samples'] / last['seconds']:,.0f}", *shares, f"{milliseconds:.3f}", f"{agreement:.1%}")


def _decoded(run: Path, settings: dict[str, Any], device: str) -> tuple[Bits, float]:
    predict: Callable[[Any], Bits]
    if "preset" in settings:
        decoder = Decoder.load(run, device=device)
        circuit = stim_circuit(d=decoder.d, p=0.05)
        predict = decoder.predict_observables
    else:
        circuit = stim_circuit(d=int(settings["d"]), p=float(settings["p"]), noise="circuit")
        predict = CircuitDecoder.load(run, device=device).decode_batch
    events = circuit.compile_detector_sampler(seed=0).sample(_SHOTS)
    predict(events[:8])
    started = time.perf_counter()
    flips = predict(events)
    return np.asarray(flips), 1000 * (time.perf_counter() - started) / _SHOTS
