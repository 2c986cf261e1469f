"""Success on fixed shots while training goes on. It is for watching: no model is chosen by it."""

import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from toric_dist.arrays import Flags, Floats
from toric_dist.decoding.matching import matching_graph
from toric_dist.decoding.rollout import roll_out
from toric_dist.lattice.exchange import bp_posterior, exchanged, likeliest
from toric_dist.lattice.forest import bp_forest
from toric_dist.lattice.geometry import pack_class
from toric_dist.networks.build import build_network
from toric_dist.networks.inference import QFunction
from toric_dist.pipeline.plan import Plan
from toric_dist.pipeline.saving import roles_of

Q_RATES = (0.05, 0.1, 0.15, 0.2)
"""The error rates at which the best Q-value of a fresh syndrome is followed (the thesis's Fig. 5.1)."""
BASELINES = {"matching": "matching", "bp_forest": "bp-forest", "bp_sums": "bp-sums"}
"""Their keys in a measurement, and their names. The last is there only if the model finishes with sums."""

_REST = 12  # times as long as the last measurement took
_SHORT_REST = 3  # where that would leave the user without news for over half a minute
_BLOCK = 1000
_STREAM = 0x70726F6265  # apart from every stream that training or evaluation draws from


class Probe:
    """Measures in a thread of its own, so that a slow network delays neither supervision nor a stop."""

    def __init__(self, plan: Plan) -> None:
        self._settings = settings = plan.settings
        self._q = QFunction(build_network(settings, roles_of(plan).device), settings.d)
        self._thread = ThreadPoolExecutor(1)
        self._pending: Future[dict[str, Any]] | None = None
        self._rest_until, self._cancelled = 0.0, False
        self._baselines: dict[str, float] = {}
        for module in self._q.network.children():
            module.register_forward_pre_hook(self._stop_if_cancelled)

    def poll(self, weights: Callable[[], Floats | None], seconds: float) -> dict[str, Any] | None:
        """A finished measurement, if there is one. Starts the next when it is due."""
        if self._pending and self._pending.done():
            done, self._pending = self._pending, None
            return done.result()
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
        self._q.network.load_flat_weights(weights)
        rng = np.random.default_rng(_STREAM)
        shots = self._settings.probe_shots
        blocks = [self._wins(min(_BLOCK, shots - first), rng) for first in range(0, shots, _BLOCK)]
        rates = {name: sum(int(wins[name].sum()) for wins in blocks) / shots for name in blocks[0]}
        self._baselines = {name: rate for name, rate in (self._baselines | rates).items() if name in BASELINES}
        mean_q = {str(p): self._mean_best_q(p, rng) for p in Q_RATES}
        result = {**rates, **self._baselines, "seconds": seconds, "mean_q": mean_q}
        took = time.monotonic() - started
        self._rest_until = time.monotonic() + min(_REST * took, max(30, _SHORT_REST * took))
        return result

    def _wins(self, shots: int, rng: np.random.Generator) -> dict[str, Flags]:
        q, lattice, odds = self._q, self._q.lattice, self._q.noise.odds(self._settings.prior)
        errors = q.noise.sample(rng, np.full(shots, self._settings.probe_p), lattice.n)
        syndromes, truth = lattice.syndromes(errors), lattice.classes(errors)
        with np.errstate(all="ignore"):
            corrections, fallbacks, _ = roll_out(q, syndromes)
        wins = {"success": (lattice.classes(corrections) == truth) & ~fallbacks, "cleared": ~fallbacks}
        if not self._baselines:  # the shots are fixed, so once is enough
            wins["matching"] = pack_class(matching_graph(lattice).decode_batch(syndromes)) == truth
            wins["bp_forest"] = lattice.classes(bp_forest(lattice, syndromes, odds)) == truth
            if self._settings.finish == "sums":
                control = likeliest(lattice, exchanged(lattice, bp_posterior(lattice, syndromes, odds), odds))
                wins["bp_sums"] = lattice.classes(control) == truth
        return wins

    def _mean_best_q(self, p: float, rng: np.random.Generator) -> float | None:
        lattice = self._q.lattice
        best = self._q(lattice.syndromes(self._q.noise.sample(rng, np.full(32, p), lattice.n))).max(axis=1)
        finite = best[np.isfinite(best)]
        return float(finite.mean(dtype=np.float64)) if len(finite) else None
