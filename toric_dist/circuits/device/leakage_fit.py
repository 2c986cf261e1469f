"""Whether a device leaks or loses atoms. The one is taken that better predicts each detector from the others."""

from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.device.leakage_rates import MOST_RATE, TINY_RATE, from_events, from_flags, shown_by
from toric_dist.circuits.device.leaky_simulator import LeakySimulator
from toric_dist.circuits.device.lost_atoms import LossSimulator
from toric_dist.circuits.device.moments import Moments
from toric_dist.circuits.inputs.leakage.priors import surprise_of
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.places import Places, places_in
from toric_dist.circuits.model.rates import probability_of, rate_of
from toric_dist.storage.shots.packing import unpacked
from toric_dist.support.arrays import Bits
from toric_dist.support.words import ones_in

_LEAST_SHARE = 0.2  # of the events. Below it, the fit of the ordinary errors does as well.
_MOST_SHOTS = 100_000
_SIMULATED_BITS = 1 << 26
_COMPARED_BITS = 1 << 20
_MOST_TABLEAUS = 1 << 22  # shots times detectors


class LeakageFit(NamedTuple):
    leakage: Leakage
    share: float
    """Of the detection events, owed to leakage; 0 if none is found."""

    @property
    def matters(self) -> bool:
        return self.share >= _LEAST_SHARE


def fit_leakage(circuit: stim.Circuit, prior: ErrorModel, events: Bits, flags: Bits | None) -> LeakageFit:
    """Both are bit-packed."""
    places = places_in(circuit)
    if not places.is_gate.any():
        return LeakageFit(Leakage(), 0.0)
    moments = Moments(events, places.detectors)
    fits = [_fit(circuit, places._replace(is_loss=is_loss), events, flags, moments) for is_loss in (False, True)]
    if not (found := [fit for fit in fits if fit.share]):
        return fits[0]
    if flags is not None:  # they may stand for lost results, and no more
        raised = float(ones_in(flags).mean() / places.measurements)
        found.append(LeakageFit(Leakage((TINY_RATE,), false_flag=raised), 0.0))
    chosen = slice(None, None, 1 + len(events) * places.detectors // _COMPARED_BITS)
    shots = (
        unpacked(events[chosen], places.detectors),
        None if flags is None else unpacked(flags[chosen], places.measurements),
    )
    # The ordinary errors are as strong as the events allow, so that neither gains by making up for them.
    level = rate_of(moments.firing).sum() / (rate_of(prior.errors.probabilities) @ prior.errors.detector_counts)

    def surprise(fit: LeakageFit) -> float:
        rates = rate_of(prior.errors.probabilities) * level * max(1 - fit.share, _LEAST_SHARE)
        errors = prior.errors._replace(probabilities=probability_of(rates))
        return surprise_of(fit.leakage.places_in(circuit), fit.leakage, errors, *shots)

    best = min(found, key=surprise)
    return _rescaled(circuit, best) if best.leakage.is_loss and flags is None else best


def _rescaled(circuit: stim.Circuit, fit: LeakageFit) -> LeakageFit:
    """A lost atom scrambles less than its envelope. The same fit to simulated loss shows how much less."""
    places, leak = fit.leakage.places_in(circuit), np.array(fit.leakage.leak)
    again, is_seen = from_events(places, Moments(leakage_alone(circuit, fit.leakage), places.detectors))
    factor = leak.sum() / np.sum(again.leak) if is_seen.any() else 1
    return fit._replace(leakage=fit.leakage._replace(leak=tuple(np.minimum(factor * leak, MOST_RATE).tolist())))


def _fit(circuit: stim.Circuit, places: Places, events: Bits, flags: Bits | None, moments: Moments) -> LeakageFit:
    leakage, is_seen = from_events(places, moments)
    if flags is not None:
        chosen, shown = slice(None, None, 1 + len(events) // _MOST_SHOTS), shown_by(circuit, places)
        leakage, is_flagged = from_flags(places, leakage, is_seen, events[chosen], flags[chosen], moments.firing, shown)
        is_seen = is_seen | is_flagged
    leakage = leakage._replace(is_loss=places.is_loss, unread=0)
    if not is_seen.any():
        return LeakageFit(leakage, 0.0)
    alone = Moments(_scrambled_alone(places, leakage), places.detectors)
    return LeakageFit(leakage, min(1.0, float(rate_of(alone.firing).sum() / rate_of(moments.firing).sum())))


def leaks_by_qubit(places: Places, fit: LeakageFit) -> dict[int, float]:
    """At a two-qubit gate; none if the device does not leak."""
    qubits = places.places["qubit"]
    gates, onsets = (np.bincount(qubits, own) for own in (places.is_gate, fit.leakage.onsets(places)))
    return {int(qubit): onsets[qubit] / gates[qubit] for qubit in np.flatnonzero(gates)} if fit.share else {}


def described(fit: LeakageFit, leaks: dict[int, float], *, has_flags: bool) -> str:
    leakage = fit.leakage
    name, goes, gone = (
        ("loss", "an atom is lost", "lost") if leakage.is_loss else ("leakage", "a qubit leaks", "leaked")
    )
    if leakage.is_stated or not leaks:
        return f"the circuit states its {name}" if leakage.is_stated else "found no leakage and no loss"
    worst = max(leaks, key=leaks.__getitem__)
    line = (
        f"{name} causes {fit.share:.0%} of the events: {goes} at {np.mean(list(leaks.values())):.2g} of its "
        f"two-qubit gates (qubit {worst} most, at {leaks[worst]:.2g}), and "
        + ("stays lost until it is reset" if leakage.is_loss else f"relaxes at {leakage.relax:.2g} a round")
    )
    flags = f"; {leakage.flagged:.0%} of {gone} measurements are flagged, and {leakage.false_flag:.2g} of the others"
    return line + flags * has_flags


def leakage_alone(circuit: stim.Circuit, leakage: Leakage) -> Bits:
    """Simulated events, with no other noise."""
    places = leakage.places_in(circuit)
    if not leakage.is_loss:
        return _scrambled_alone(places, leakage)
    shots = max(1000, min(_MOST_SHOTS, _MOST_TABLEAUS // places.detectors))
    return LossSimulator(circuit.without_noise(), places, leakage)(shots, np.random.default_rng(0)).events


def _scrambled_alone(places: Places, leakage: Leakage) -> Bits:
    simulator, rng = LeakySimulator(places, leakage, None), np.random.default_rng(0)
    blocks = max(4, min(200, _SIMULATED_BITS // places.detectors // 1000))
    return np.concatenate([simulator(1000, rng).events for _ in range(blocks)])
