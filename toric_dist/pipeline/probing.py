"""Runs a task's probe in a thread of its own, so that a slow network delays neither supervision nor a stop."""

import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any

from toric_dist.support.arrays import Floats
from toric_dist.training.network import Network
from toric_dist.training.parts import Probe

_REST = 12  # times as long as the last measurement took
_SHORT_REST = 3  # where that would leave the user without news for over `_PATIENCE` seconds
_PATIENCE = 30


class BackgroundProbe:
    def __init__(self, probe: Probe, network: Network) -> None:
        self.probe = probe
        self._network = network
        self._thread = ThreadPoolExecutor(1)
        self._pending: Future[dict[str, Any]] | None = None
        self._rest_until = 0.0
        self._cancelled = False
        for module in network.modules():
            module.register_forward_pre_hook(self._stop_if_cancelled)

    def poll(self, weights: Callable[[], Floats | None], seconds: float) -> dict[str, Any] | None:
        """A finished measurement, if there is one. Starts the next when it is due."""
        if self._pending and self._pending.done():
            figures = self._pending.result()
            self._pending = None
            return figures
        if not self._pending and time.monotonic() >= self._rest_until and (snapshot := weights()) is not None:
            self._pending = self._thread.submit(self._measure, snapshot, seconds)
        return None

    def measure_now(self, weights: Floats, seconds: float, give_up: Callable[[], object]) -> dict[str, Any] | None:
        self._cancel()
        self._pending = self._thread.submit(self._measure, weights, seconds)
        while not wait([self._pending], 0.1).done:
            if give_up():
                return None
        return self._pending.result()

    def close(self) -> None:
        self._cancel()
        self._thread.shutdown()

    def _cancel(self) -> None:
        self._cancelled = True
        wait([self._pending] if self._pending else [])
        self._cancelled = False

    def _stop_if_cancelled(self, *_: object) -> None:
        if self._cancelled:
            raise CancelledError

    def _measure(self, weights: Floats, seconds: float) -> dict[str, Any]:
        started = time.monotonic()
        self._network.load_flat_weights(weights)
        figures = self.probe.measure()
        took = time.monotonic() - started
        rest = min(_REST * took, max(_PATIENCE, _SHORT_REST * took))
        self._rest_until = time.monotonic() + min(rest, seconds / 2)  # a young run changes quickly
        return {**figures, "seconds": seconds}
