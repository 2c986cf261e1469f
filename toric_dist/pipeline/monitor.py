"""What a run shows of itself: progress on stderr, metrics.jsonl, and TensorBoard events."""

import importlib.util
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from toric_dist.pipeline.plan import RunPlan
from toric_dist.pipeline.probing import BackgroundProbe
from toric_dist.pipeline.roles import Roles
from toric_dist.storage.checkpoints import Totals
from toric_dist.support.arrays import Floats
from toric_dist.support.progress import Progress, say
from toric_dist.support.signals import StopRequest

_STALE_SECONDS = 60  # after which a probe's figure says little of the weights, and is no longer shown
_LAST_PROBE_SECONDS = 60  # the papers' networks would need hours for it on a large lattice


class Reading(NamedTuple):
    totals: Totals
    loss: float
    mean_q: float
    idle_seconds: dict[str, float]
    """For each process, since the clock started."""


class Monitor:
    """Only rank 0's does anything."""

    def __init__(self, plan: RunPlan, weights: Callable[[], Floats | None]) -> None:
        self._plan = plan
        self._weights = weights
        self._reported = plan.start
        settings = plan.settings
        self._active = plan.world.leads
        self._probe = _background_probe(plan) if settings.probe_shots and self._active else None
        self._events = _event_writer(plan) if self._active else None
        self._progress: Progress | None = None
        self._rates = "filling the replay"
        self._probed = ""
        self._probed_at = 0.0

    def observe(self, reading: Reading) -> None:
        if not self._active:
            return
        settings = self._plan.settings
        totals = reading.totals
        start = self._plan.start
        first_update = self._reported.updates == start.updates < totals.updates
        if first_update or totals.seconds - self._reported.seconds >= settings.report_every:
            learning = totals.updates > start.updates and not first_update
            self._report(reading, self._probe.poll(self._weights, totals.seconds) if self._probe and learning else None)
        if totals.seconds - self._probed_at > _STALE_SECONDS:
            self._probed = ""
        total, unit = (settings.updates, "updates") if settings.updates else (settings.time, "seconds")
        self._progress = self._progress or Progress("train", total, unit, done=getattr(start, unit))
        self._progress.reach(getattr(totals, unit), *filter(None, (self._rates, self._probed)))

    def finish(self, reading: Reading, stop: StopRequest) -> None:
        """Call after the last checkpoint."""
        if not self._active:
            return
        probe = None
        if self._probe and self._probe.probe.measures_the_model and not stop.signal:
            weights = self._plan.task().read_weights(self._plan.run.model)
            deadline = time.monotonic() + _LAST_PROBE_SECONDS
            probe = self._probe.measure_now(
                weights, reading.totals.seconds, lambda: stop.signal or time.monotonic() > deadline
            )
            if not probe and not stop.signal:
                say(f"gave up the last probe after {_LAST_PROBE_SECONDS} s; `toric-dist eval` measures the model")
        self._report(reading, probe)
        if self._probe and probe:
            say(self._probed)
            for warning in self._probe.probe.warnings(probe):
                say(f"warning: {warning}")

    def close(self) -> None:
        for part in (self._progress, self._probe, self._events):
            if part:
                part.close()

    def _report(self, reading: Reading, probe: dict[str, Any] | None) -> None:
        totals = reading.totals
        before = self._reported
        settings = self._plan.settings
        elapsed = max(totals.seconds - before.seconds, 1e-3)
        line = {
            "samples_per_second": (totals.samples - before.samples) / elapsed,
            "transitions_per_second": (totals.transitions - before.transitions) / elapsed,
            "loss": reading.loss,
            "mean_q": reading.mean_q,
        }
        extras = {"idle_seconds": reading.idle_seconds, "probe": probe}
        self._plan.run.append_metrics({**totals._asdict(), **line, **{k: v for k, v in extras.items() if v}})
        self._reported = totals
        self._rates = "{:,.0f} samples/s, {:,.0f} transitions/s, loss {:.4g}, mean Q {:.3g}".format(*line.values())
        if self._probe and probe:
            self._probed_at = probe["seconds"]
            shots = probe.get("shots", settings.probe_shots)
            self._probed = f"{self._probe.probe.describe(probe)} ({shots:,} shots, at {probe['seconds']:.0f} s)"
            line |= {f"probe/{name}": value for name, value in probe.items() if isinstance(value, float)}
        if self._events:
            for name, value in line.items():
                self._events.add_scalar(name, value, totals.updates)


def _background_probe(plan: RunPlan) -> BackgroundProbe | None:
    roles = Roles(plan)
    network = roles.first_network()
    if not (probe := roles.task.probe(network)):
        return None
    background = BackgroundProbe(probe, network)
    if probe.from_the_start and not plan.checkpoint:
        background.poll(network.flat_weights, seconds=0.0)
    return background


def _event_writer(plan: RunPlan) -> Any:
    if not importlib.util.find_spec("tensorboard"):
        return None
    from tensorboard.summary import Writer

    return Writer(str(plan.run.path.absolute() / "tensorboard"))
