"""Success on fixed shots while training goes on, beside matching and the controls."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from toric_dist.agent.credit import warnings_at_the_end
from toric_dist.support.arrays import Flags, Paulis
from toric_dist.support.random_state import PROBE_STREAM
from toric_dist.toric.classical.exchange import bp_posterior, exchanged, likeliest
from toric_dist.toric.classical.forest import bp_forest
from toric_dist.toric.classical.matching import matching_graph
from toric_dist.toric.decoder.rollout import roll_out
from toric_dist.toric.decoder.search import finish_with_sums
from toric_dist.toric.lattice.geometry import pack_class
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.training.parts import Probe

Q_RATES = (0.05, 0.1, 0.15, 0.2)
"""The error rates at which the best Q-value of a fresh syndrome is followed (the thesis's Fig. 5.1)."""
BASELINES = {"matching": "matching", "bp_forest": "bp-forest", "bp_sums": "bp-sums"}
"""Their keys in a measurement, and their names. The last is there only if the model finishes with sums."""

_BLOCK = 1000
_GLANCE = 100  # shots. If the agent clears under half of them, the rest would be slow and say little more.
_Q_SHOTS = 32


class ToricProbe(Probe):
    from_the_start = True

    def __init__(self, settings: ToricSettings, q: QFunction) -> None:
        self._settings = settings
        self._q = q
        self._odds = q.noise.odds(settings.prior)
        self._baselines: list[dict[str, Flags]] = []

    def measure(self) -> dict[str, Any]:
        """`agent` is the network alone, and `success` has its finish. Both count a fallback as a failure."""
        blocks = []
        for block, errors in enumerate(self._errors()):
            wins = self._wins(errors)
            if block == len(self._baselines):  # the shots are fixed, so once is enough
                self._baselines.append(self._baseline_wins(errors))
            blocks.append(wins | self._baselines[block])
            if block == 0 and wins["cleared"].mean() < 0.5:
                break
        rng = np.random.default_rng(PROBE_STREAM)
        mean_q = {str(p): self._mean_best_q(p, rng) for p in Q_RATES}
        shots = sum(len(wins["cleared"]) for wins in blocks)
        return {**_shares(blocks), "mean_q": mean_q, "shots": shots}

    def describe(self, figures: Mapping[str, Any]) -> str:
        where = f"at p={self._settings.probe_p:g}"
        if "agent" in figures:
            return f"agent alone {figures['agent']:.3f}, matching {figures['matching']:.3f} {where}"
        others = ", ".join(f"{name} {figures[key]:.3f}" for key, name in BASELINES.items() if key in figures)
        return f"success {figures['success']:.3f}, {others} {where}"

    def warnings(self, figures: Mapping[str, Any]) -> list[str]:
        return warnings_at_the_end(figures["cleared"])

    def _errors(self) -> Iterator[Paulis]:
        rng = np.random.default_rng(PROBE_STREAM)
        shots = self._settings.probe_shots
        for first, last in itertools.pairwise([0, *range(_GLANCE, shots, _BLOCK), shots]):
            yield self._q.noise.sample(rng, np.full(last - first, self._settings.probe_p), self._q.lattice.n)

    def _wins(self, errors: Paulis) -> dict[str, Flags]:
        lattice = self._q.lattice
        syndromes = lattice.syndromes(errors)
        truth = lattice.classes(errors)
        with np.errstate(all="ignore"):
            corrections, fallbacks, _ = roll_out(self._q, syndromes)
        cleared = ~fallbacks
        wins = {"cleared": cleared}
        if self._settings.sees_only_the_syndrome:
            wins["agent"] = (lattice.classes(corrections) == truth) & cleared
        if self._settings.objective != "hindsight" and self._settings.finish == "sums":
            corrections[cleared] = finish_with_sums(lattice, syndromes[cleared], corrections[cleared, None], self._odds)
        return {"success": (lattice.classes(corrections) == truth) & cleared, **wins}

    def _baseline_wins(self, errors: Paulis) -> dict[str, Flags]:
        lattice = self._q.lattice
        syndromes = lattice.syndromes(errors)
        guesses = {
            "matching": pack_class(matching_graph(lattice).decode_batch(syndromes)),
            "bp_forest": lattice.classes(bp_forest(lattice, syndromes, self._odds)),
        }
        if self._settings.finish == "sums":
            posterior = exchanged(lattice, bp_posterior(lattice, syndromes, self._odds), self._odds)
            guesses["bp_sums"] = lattice.classes(likeliest(lattice, posterior))
        return {name: classes == lattice.classes(errors) for name, classes in guesses.items()}

    def _mean_best_q(self, p: float, rng: np.random.Generator) -> float | None:
        lattice = self._q.lattice
        errors = self._q.noise.sample(rng, np.full(_Q_SHOTS, p), lattice.n)
        best = self._q(lattice.syndromes(errors)).max(axis=1)
        finite = best[np.isfinite(best)]
        return float(finite.mean(dtype=np.float64)) if len(finite) else None


def _shares(blocks: list[dict[str, Flags]]) -> dict[str, float]:
    return {name: float(np.concatenate([wins[name] for wins in blocks]).mean()) for name in blocks[0]}
