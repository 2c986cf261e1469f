"""From a circuit and its recorded shots to the findings."""

import numpy as np
import stim

from toric_dist.circuits.device.bursts import struck_by_bursts
from toric_dist.circuits.device.diagnosis.findings import DeviceChange, Findings, Rate
from toric_dist.circuits.device.diagnosis.history import When
from toric_dist.circuits.device.diagnosis.misfit import Misfit, Period, misfit_of
from toric_dist.circuits.device.diagnosis.rows import NoiseRows, Row
from toric_dist.circuits.device.diagnosis.stretches import stretches_of
from toric_dist.circuits.device.diagnosis.tracker import Change, Tracker
from toric_dist.circuits.device.leakage_fit import leakage_alone
from toric_dist.circuits.device.models import prior_of
from toric_dist.circuits.device.moments import Moments
from toric_dist.circuits.model.channels import label_of
from toric_dist.circuits.model.fitted_circuit import as_stated
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.places import places_in
from toric_dist.circuits.model.stated_leakage import states_leakage
from toric_dist.circuits.model.timeline import timeline_of
from toric_dist.support.arrays import Bits, Indices
from toric_dist.support.progress import Progress

_KEPT_BYTES = 1 << 26
_MOST_PERIODS = 8
_SATURATED = 0.9
_BYTES_AT_ONCE = 1 << 22


class Diagnosis:
    def __init__(self, circuit: stim.Circuit, *, forgets: bool = True, first_shot: int = 0) -> None:
        """A circuit that was fitted before starts again from the noise that it stated."""
        self.circuit = as_stated(circuit)
        self.shots = first_shot
        self._stretches = stretches = stretches_of(self.circuit)
        self.prior = prior_of(stretches.circuit)
        self._rows = rows = NoiseRows(stretches)
        self._kept: list[Bits] = []
        self._bursts = 0
        self._leakage = alone = None
        if states_leakage(self.circuit):
            alone = leakage_alone(stretches.circuit, Leakage.stated_in(places_in(stretches.circuit)))
            alone = stretches.cut_simulated(alone)
            self._leakage = Moments(alone, stretches.length)
        self._tracker = Tracker(rows, alone, forgets=forgets)

    @property
    def kept(self) -> Bits:
        """The newest shots, bit-packed."""
        return np.concatenate(self._kept)

    def add(self, events: Bits) -> None:
        """Bit-packed shots, in the order in which they were taken."""
        step = max(1, _BYTES_AT_ONCE // events.shape[1])
        with Progress("fit", len(events), "shots") as progress:
            for first in range(0, len(events), step):
                self._add(events[first : first + step].copy())
                progress.reach(first + step)

    def findings(self) -> Findings:
        tracker, first = self._tracker, self._stretches.first
        regression, evidence = tracker.regression, tracker.evidence()
        factors = regression.solve(*evidence)
        misfit = self._misfit(changes := tracker.changes(even_unripe=True))
        errors = regression.errors(*evidence)
        rates = map(_rate_of, self._rows.rows, factors.tolist(), errors.tolist())
        return Findings(
            shots=self.shots,
            rates=sorted(rates, key=lambda rate: -rate.excess),
            circuit=self._rows.fitted_circuit(factors, max(1, int(np.median(evidence.samples)))),
            correlations=[
                own._replace(detectors=(own.detectors[0] + first, own.detectors[1] + first))
                for own in misfit.correlations
            ],
            scatter=misfit.scatter,
            dead=(np.flatnonzero(regression.dead) + first).tolist(),
            stuck=(np.flatnonzero(regression.stuck) + first).tolist(),
            bursts=self._bursts,
            changes=[DeviceChange.of(change, self._rows) for change in changes],
            half_life=half_life / self._stretches.per_shot if np.isfinite(half_life := tracker.half_life) else None,
        )

    def _add(self, events: Bits) -> None:
        samples, calm = self._calm(events)

        def when(row: int) -> When:
            shot, stretch = divmod(int(calm[row]), self._stretches.per_shot)
            return When(self.shots + shot, self._stretches.round_of(stretch))

        self._tracker.add(samples[calm], when)
        self.shots, self._bursts = self.shots + len(events), self._bursts + len(samples) - len(calm)
        self._kept.append(events)
        while sum(own.nbytes for own in self._kept[1:]) > _KEPT_BYTES:
            del self._kept[0]

    def _calm(self, events: Bits) -> tuple[Bits, Indices]:
        """The samples, and those that no burst has struck. Leakage that is stated would look like bursts."""
        samples = self._stretches.cut(events)
        is_struck = np.zeros(len(samples), bool) if self._leakage else struck_by_bursts(samples, self.prior.components)
        return samples, np.flatnonzero(~is_struck)

    def _misfit(self, changes: list[Change]) -> Misfit:
        """Over the longest periods without a change, so that drift is not taken for a correlation."""
        regression, (_, first, length, *_) = self._tracker.regression, self._stretches
        kept = np.concatenate([samples[calm] for samples, calm in map(self._calm, self._kept)])
        cuts = [max(0, change.first - self._tracker.samples + len(kept)) for change in changes]
        periods = [self._period(own) for own in sorted(np.split(kept, cuts), key=len)[-_MOST_PERIODS:] if len(own)]
        timeline, own = timeline_of(self.prior), slice(first, first + length)
        timeline = timeline._replace(places=timeline.places[own], rounds=timeline.rounds[own])
        is_herald = np.isin(np.arange(first, first + length), self.prior.heralds.detectors)
        return misfit_of(self._rows.parities, periods, timeline, regression.tossed | regression.stuck | is_herald)

    def _period(self, samples: Bits) -> Period:
        rows, regression = self._rows, self._tracker.regression
        values = regression.values_of(rows.parities.counts_in(samples) / len(samples), len(samples))
        factors = regression.solve(values, np.full(len(values), len(samples)))
        return Period(
            Moments(samples, self._stretches.length, self._leakage), rows.parities.containing @ (rows.rates @ factors)
        )


def _rate_of(row: Row, factor: float, error: float) -> Rate:
    fitted = row.probability_at(factor)
    sources = tuple(label_of(f"{source.kind} on", source.qubits) for source in row.sources)
    least = row.most - fitted if fitted > _SATURATED * row.most else 0  # a toss shows only a lower bound
    spread = min(max(fitted - row.probability_at(factor - error), least, 1e-12), row.most)
    return Rate(row.gate, row.qubits, row.stated, fitted, spread, sources)
