"""Success on fixed shots while training goes on, beside matching and the controls."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from toric_dist.support.arrays import Flags
from toric_dist.support.random_state import PROBE_STREAM
from toric_dist.toric.classical.exchange import bp_posterior, exchanged, likeliest
from toric_dist.toric.classical.forest import bp_forest
from toric_dist.toric.classical.matching import matching_graph
from toric_dist.toric.decoder.rollout import roll_out
from toric_dist.toric.decoder.search import finish_with_sums
from toric_dist.toric.lattice.geometry import pack_class
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.training.task import Probe

Q_RATES = (0.05, 0.1, 0.15, 0.2)
"""The error rates at which the best Q-value of a fresh syndrome is followed (the thesis's Fig. 5.1)."""
BASELINES = {"matching": "matching", "bp_forest": "bp-forest", "bp_sums": "bp-sums"}
"""Their keys in a measurement, and their names. The last is there only if the model finishes with sums."""

_BLOCK = 1000
_Q_SHOTS = 32


class ToricProbe(Probe):
    def __init__(self, settings: ToricSettings, q: QFunction) -> None:
        self._settings = settings
        self._q = q
        self._baselines: dict[str, float] = {}

    def measure(self) -> dict[str, Any]:
        rng = np.random.default_rng(PROBE_STREAM)
        shots = self._settings.probe_shots
        blocks = [self._wins(min(_BLOCK, shots - first), rng) for first in range(0, shots, _BLOCK)]
        rates = {name: sum(int(wins[name].sum()) for wins in blocks) / shots for name in blocks[0]}
        self._baselines |= {name: rate for name, rate in rates.items() if name in BASELINES}
        mean_q = {str(p): self._mean_best_q(p, rng) for p in Q_RATES}
        return {**rates, **self._baselines, "mean_q": mean_q}

    def describe(self, figures: Mapping[str, Any]) -> str:
        others = ", ".join(f"{name} {figures[key]:.3f}" for key, name in BASELINES.items() if key in figures)
        return f"success {figures['success']:.3f}, {others} at p={self._settings.probe_p:g}"

    def _wins(self, shots: int, rng: np.random.Generator) -> dict[str, Flags]:
        lattice = self._q.lattice
        errors = self._q.noise.sample(rng, np.full(shots, self._settings.probe_p), lattice.n)
        syndromes = lattice.syndromes(errors)
        truth = lattice.classes(errors)
        with np.errstate(all="ignore"):
            corrections, fallbacks, _ = roll_out(self._q, syndromes)
        odds = self._q.noise.odds(self._settings.prior)
        if (self._settings.objective, self._settings.finish) == ("td", "sums"):
            cleared = ~fallbacks
            corrections[cleared] = finish_with_sums(lattice, syndromes[cleared], corrections[cleared, None], odds)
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
        errors = self._q.noise.sample(rng, np.full(_Q_SHOTS, p), lattice.n)
        best = self._q(lattice.syndromes(errors)).max(axis=1)
        finite = best[np.isfinite(best)]
        return float(finite.mean(dtype=np.float64)) if len(finite) else None
