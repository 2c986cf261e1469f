"""Whether a device leaks or loses atoms, how often and for how long, from its recorded events and any flags.

No error of a circuit joins detectors that lie whole rounds apart, but a qubit that stays leaked scrambles both. So
the rate that such a pair shares measures the qubit's leakage, and how it falls with time measures the relaxation.
Leakage and loss are each fitted so. The one is taken under which each detector is better predicted from the others.
"""

from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.device.leaky_simulator import LeakySimulator
from toric_dist.circuits.device.lost_atoms import LossSimulator
from toric_dist.circuits.device.moments import Moments
from toric_dist.circuits.inputs.leakage.graph import flipped_by
from toric_dist.circuits.inputs.leakage.priors import surprise_of
from toric_dist.circuits.inputs.uses import tossed_results
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.places import NONE, Places, places_in
from toric_dist.circuits.model.rates import probability_of, rate_of
from toric_dist.storage.shots.packing import unpacked
from toric_dist.support.arrays import Bits, Flags, Floats, Indices
from toric_dist.support.words import ones_in

_LONGEST_GAP = 4  # epochs
_MOST_PARTNERS = 64  # of a detector, among those that one qubit scrambles
_SIGNIFICANT = 10.0  # standard errors; the pairs share their shots, so those are too small
_LEAST_SHARE = 0.2  # of the events. Below it, the fit of the ordinary errors does as well.
_SPREAD = 0.3  # of the qubits' rates around their mean, before their own pairs are seen
_MOST_SHOTS = 100_000
_SIMULATED_BITS = 1 << 26
_TINY, _MOST = 1e-6, 0.2  # of a qubit's rate
_COMPARED_BITS = 1 << 20
_MOST_TABLEAUS = 1 << 22  # shots times detectors


class LeakageFit(NamedTuple):
    leakage: Leakage
    share: float
    """Of the detection events, owed to leakage; 0 if none is found."""

    @property
    def matters(self) -> bool:
        return self.share >= _LEAST_SHARE


class _Pairs(NamedTuple):
    """Detectors that one qubit scrambles with a gap in time, and no qubit without one."""

    detectors: Indices
    """(pairs, 2)."""
    rows: Indices
    places: Indices
    gaps: Indices
    """For each qubit that joins a pair: the pair, its last place that scrambles the first, and the epochs between."""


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
        found.append(LeakageFit(Leakage((_TINY,), false_flag=raised), 0.0))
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
    again, is_seen = _from_events(places, Moments(leakage_alone(circuit, fit.leakage), places.detectors))
    factor = leak.sum() / np.sum(again.leak) if is_seen.any() else 1
    return fit._replace(leakage=fit.leakage._replace(leak=tuple(np.minimum(factor * leak, _MOST).tolist())))


def _fit(circuit: stim.Circuit, places: Places, events: Bits, flags: Bits | None, moments: Moments) -> LeakageFit:
    leakage, is_seen = _from_events(places, moments)
    if flags is not None:
        chosen, shown = slice(None, None, 1 + len(events) // _MOST_SHOTS), _shown_by(circuit, places)
        leakage, is_flagged = _from_flags(
            places, leakage, is_seen, events[chosen], flags[chosen], moments.firing, shown
        )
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


def _from_events(places: Places, moments: Moments) -> tuple[Leakage, Flags]:
    """Also returns the qubits whose leakage shows. The others, which are reset too soon, get their mean."""
    from scipy.sparse import csr_array

    qubits = places.places["qubit"].max(initial=0) + 1
    pairs, apart = _pairs_of(places)
    unseen = Leakage((_TINY,), 0 if places.is_loss else Leakage().relax)
    if not len(pairs.detectors):
        return unseen, np.zeros(qubits, bool)
    rates = rate_of(moments.firing)
    # Noise that drifts from shot to shot joins all detectors alike.
    drift = np.median([moments.shared_rates(own).sum() / max(rates[own].prod(axis=1).sum(), 1e-30) for own in apart])
    shared = moments.shared_rates(pairs.detectors) - max(0.0, drift) * rates[pairs.detectors].prod(axis=1)
    scales = moments.variances(pairs.detectors, np.maximum(shared.mean(), 0)) ** -0.5
    shared *= scales

    def design(relax: float) -> csr_array:
        occupied = Leakage((_TINY,), relax).occupancies(places)[pairs.places] / _TINY
        entries = occupied * (1 - relax) ** pairs.gaps / 2 * scales[pairs.rows]
        return csr_array((entries, (pairs.rows, places.places["qubit"][pairs.places])), (len(shared), qubits))

    def significance(relax: float) -> float:
        column = design(relax).sum(axis=1)
        return float(column @ shared / max(np.linalg.norm(column), 1e-30))

    relax = float(max(np.linspace(0, 0.9, 1 if places.is_loss else 46), key=significance))
    if significance(relax) < _SIGNIFICANT:
        return unseen, np.zeros(qubits, bool)
    matrix = design(relax)
    mean = significance(relax) / np.linalg.norm(matrix.sum(axis=1))
    normal, pull = (matrix.T @ matrix).toarray(), (_SPREAD * mean) ** -2
    leak = np.linalg.solve(normal + pull * np.eye(qubits), matrix.T @ shared + pull * mean).clip(mean / 20, _MOST)
    is_seen = normal.diagonal() > pull
    leak[~is_seen] = np.median(leak[is_seen]) if is_seen.any() else mean
    return Leakage(tuple(leak.tolist()), relax), is_seen if is_seen.any() else normal.diagonal() > 0


def _pairs_of(places: Places) -> tuple[_Pairs, list[Indices]]:
    """Also returns some sets of pairs that nothing joins."""
    table, lives = places.places, places.lives
    owners, symptoms, _ = places.scrambles()
    rows, detectors = flipped_by(places, symptoms)
    owners = owners[rows]
    keys = lives[owners].astype(np.int64) * places.detectors + detectors
    firsts, lasts = np.unique(keys, return_index=True)[1], len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]
    order = np.lexsort((owners[firsts], lives[owners[firsts]]))
    detectors, firsts, lasts = detectors[firsts][order].astype(np.int64), owners[firsts][order], owners[lasts][order]
    one = np.repeat(np.arange(len(order)), _MOST_PARTNERS)
    other = one + np.tile(np.arange(1, _MOST_PARTNERS + 1), len(order))
    is_joined = lives[firsts[one]] == np.append(lives[firsts], [NONE] * _MOST_PARTNERS)[other]
    one, other = one[is_joined], other[is_joined]
    gaps = table["epoch"][firsts[other]] - table["epoch"][lasts[one]]
    joined = np.minimum(detectors[one], detectors[other]) * places.detectors + np.maximum(
        detectors[one], detectors[other]
    )
    kept = (gaps <= _LONGEST_GAP) & ~np.isin(joined, joined[gaps < 1])
    distinct, rows = np.unique(joined[kept], return_inverse=True)
    drawn = np.sort(np.random.default_rng(0).integers(places.detectors, size=(5, 2000, 2)), axis=2)
    apart = [own[(own[:, 0] != own[:, 1]) & ~np.isin(own @ (places.detectors, 1), joined)] for own in drawn]
    return _Pairs(np.column_stack(np.divmod(distinct, places.detectors)), rows, lasts[one][kept], gaps[kept]), apart


def _shown_by(circuit: stim.Circuit, places: Places) -> Flags:
    """(places,). A lost atom reads 0, which some results are anyway; and checks agree again once it is long gone."""
    table = places.places
    is_recent = table["epoch"][places.lives] == table["epoch"]
    return np.asarray((tossed_results(circuit)[table["measurement"]] & is_recent) | (not places.is_loss))


def _from_flags(
    places: Places, leakage: Leakage, is_seen: Flags, events: Bits, flags: Bits, firing: Floats, shown: Flags
) -> tuple[Leakage, Flags]:
    """After a true flag the detectors of a place that is `shown` are coin tosses, so their bias counts false ones."""
    measured = np.flatnonzero(places.places["measurement"] != NONE)
    owners, symptoms, _ = places.scrambles()
    is_measured = np.isin(owners, measured[shown[measured]])
    rows, detectors = flipped_by(places, symptoms[is_measured])
    columns = places.places["measurement"][owners[is_measured][rows]]
    counts, biases = np.zeros(places.measurements), np.zeros(len(columns))
    for first in range(0, len(events), 1024):
        raised = unpacked(flags[first : first + 1024], places.measurements)
        fired = unpacked(events[first : first + 1024], places.detectors)
        counts += raised.sum(axis=0)
        biases += (raised[:, columns] * (1 - 2 * fired[:, detectors].astype(np.int8))).sum(axis=0)
    usual = counts[columns] @ (1 - 2 * firing[detectors])
    error = np.sqrt(2 * counts[columns].sum())
    shares = counts[places.places["measurement"][measured]] / len(events)
    if usual - biases.sum() < _SIGNIFICANT * error or not usual:
        return leakage._replace(false_flag=float(shares.mean())), np.zeros_like(is_seen)
    false_flag = max(_TINY, float(biases.sum() / usual * counts[columns].mean() / len(events)))
    qubits = places.places["qubit"][measured]
    exposure = Leakage((_TINY,), leakage.relax).occupancies(places)[measured] / _TINY
    flagged_leak = np.bincount(qubits, -np.log1p(-np.minimum(shares, 0.99)) - false_flag, len(is_seen)) / np.maximum(
        np.bincount(qubits, exposure, len(is_seen)), 1e-9
    )
    has_flags = np.bincount(qubits, exposure * (shares > 0), len(is_seen)) > 0
    leak: Floats = np.resize(leakage.leak, len(is_seen))
    both = is_seen & has_flags
    flagged = float(np.clip(flagged_leak[both].sum() / leak[both].sum(), 0.1, 1)) if both.any() else leakage.flagged
    leak = np.where(has_flags & (~is_seen | places.is_loss), np.clip(flagged_leak / flagged, _TINY, _MOST), leak)
    if not is_seen.any():
        leak[~has_flags] = np.median(leak[has_flags])
    return Leakage(tuple(leak.tolist()), leakage.relax, flagged, false_flag), has_flags
