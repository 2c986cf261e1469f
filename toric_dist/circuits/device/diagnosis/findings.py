"""What a fit says of a device, and its words for that."""

from typing import NamedTuple

import stim

from toric_dist.circuits.device.diagnosis.misfit import Correlation
from toric_dist.circuits.device.diagnosis.rows import NoiseRows
from toric_dist.circuits.device.diagnosis.tracker import Change
from toric_dist.circuits.model.channels import label_of
from toric_dist.support.columns import aligned

SURELY = 5.0  # error bars
_WIDEST_SCATTER = 1.5
_LISTED = 10


class Rate(NamedTuple):
    """One source of noise over all rounds, or several that the events cannot tell apart.

    Its probabilities are totals, as the argument of `DEPOLARIZE2` is. Where sources share a row, they are those that
    the first would need to cause the errors of them all.
    """

    gate: str
    """Such as `CZ`, `idle`, or `M+R`."""
    qubits: tuple[int, ...]
    stated: float
    fitted: float
    error: float
    """One standard error."""
    sources: tuple[str, ...]
    """Such as `DEPOLARIZE2 after CZ on 3 4`."""

    @property
    def excess(self) -> float:
        """Over the stated rate, in error bars."""
        return (self.fitted - self.stated) / self.error


class Move(NamedTuple):
    """A rate before and after a change."""

    gate: str
    qubits: tuple[int, ...]
    before: float
    after: float


class DeviceChange(NamedTuple):
    """When the device's noise changed, and where."""

    shot: int
    round: int | None
    """Within a long shot: the turns of its loop before the change."""
    moves: list[Move]
    """The surest first. It is empty where no single rate stands out."""

    @classmethod
    def of(cls, change: Change, rows: NoiseRows) -> "DeviceChange":
        moved = zip((rows.rows[row] for row in change.rows), change.before, change.after, strict=True)
        moves = [
            Move(row.gate, row.qubits, row.probability_at(one), row.probability_at(other)) for row, one, other in moved
        ]
        return cls(*change.when, moves)

    @property
    def when(self) -> str:
        return f"shot {self.shot:,}" if self.round is None else f"round {self.round:,} of shot {self.shot:,}"

    def __str__(self) -> str:
        moves = [f"{label_of(own.gate, own.qubits)} from {own.before:.2g} to {own.after:.2g}" for own in self.moves]
        return f"the device changed near {self.when}: {_some_of(moves) or 'no single rate stands out'}"


class Findings(NamedTuple):
    shots: int
    """All that were given."""
    rates: list[Rate]
    """Those furthest above their stated rates first."""
    circuit: stim.Circuit
    correlations: list[Correlation]
    scatter: float
    """As in `Misfit`."""
    dead: list[int]
    stuck: list[int]
    """As in `Regression`."""
    bursts: int
    changes: list[DeviceChange]
    half_life: float | None
    """In shots; None if nothing is forgotten but by a change."""

    @property
    def is_poor(self) -> bool:
        return bool(self.correlations or self.dead or self.stuck) or self.scatter > _WIDEST_SCATTER

    def table(self, *, in_full: bool) -> str:
        """Unless it is `in_full`, of the rates that lie furthest off."""
        shown = self.rates if in_full else sorted(self.rates, key=lambda rate: -abs(rate.excess))[:_LISTED]
        rows: list[tuple[str, ...]] = [("gate", "qubits", "stated", "fitted", "error", "error bars off")]
        for rate in shown:
            figures = (f"{own:.5f}" if rate.error > 5e-5 else f"{own:.3g}" for own in rate[2:5])
            rows.append((rate.gate, " ".join(map(str, rate.qubits)), *figures, f"{rate.excess:+.1f}"))
        return aligned(rows)

    def remarks(self, *, in_full: bool) -> list[str]:
        above, below = (sum(sign * rate.excess > SURELY for rate in self.rates) for sign in (1, -1))
        lines = [
            f"fitted {len(self.rates):,} rates to {self.shots:,} shots: {above:,} lie over {SURELY:g} error bars above "
            f"the stated rate, and {below:,} as far below",
            *(str(change) for change in self.changes if change.moves),
        ]
        if vague := [change.when for change in self.changes if not change.moves]:
            lines.append(f"it changed, though no single rate stands out, near {_some_of(vague)}")
        if self.changes:
            lines.append("near what changed, the rates are those since then")
        if self.half_life:
            lines.append(
                f"the device drifts, so old shots are forgotten with a half-life of {self.half_life:,.4g} shots"
            )
        if self.bursts:
            lines.append(
                f"set aside {self.bursts:,} shots that have far more events than the rest, as after a cosmic ray"
            )
        for detectors, what in (
            (self.dead, "fire at random, as beside a dead qubit, so the rates there are rough"),
            (self.stuck, "never fire, or are inverted, and were left out"),
        ):
            if detectors:
                lines.append(f"these detectors {what}: {_some_of([f'D{own}' for own in detectors])}")
        verdict = "the fit is poor" if self.is_poor else "the fit is good"
        lines.append(
            f"{verdict}: the events scatter around it {self.scatter:.1f} times as widely as by chance, and it leaves "
            f"{len(self.correlations):,} correlations that no gate explains"
        )
        rows = [("unexplained", "rounds apart", "pairs alike", "probability")]
        for own in self.correlations if in_full else self.correlations[:_LISTED]:
            pair = " ".join(f"D{detector}" for detector in own.detectors)
            rows.append((pair, str(own.rounds_apart), str(own.pairs), f"{own.probability:.5f} ± {own.error:.5f}"))
        return lines + ["", aligned(rows)] * bool(self.correlations)


def _some_of(names: list[str]) -> str:
    return ", ".join(names[:_LISTED]) + f" and {len(names) - _LISTED:,} more" * (len(names) > _LISTED)
