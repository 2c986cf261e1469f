"""The rates of leakage or of loss, from recorded events and any flags.

No error of a circuit joins detectors that lie whole rounds apart, but a qubit that stays leaked scrambles both. So
the rate that such a pair shares measures the qubit's leakage, and how it falls with time measures the relaxation.
"""

from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.device.moments import Moments
from toric_dist.circuits.inputs.leakage.graph import flipped_by
from toric_dist.circuits.inputs.uses import nonzero_results
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.places import NONE, Places
from toric_dist.circuits.model.rates import rate_of
from toric_dist.storage.shots.packing import unpacked
from toric_dist.support.arrays import Bits, Flags, Floats, Indices

_LONGEST_GAP = 4  # epochs
_MOST_PARTNERS = 64  # of a detector, among those that one qubit scrambles
_SIGNIFICANT = 10.0  # standard errors; the pairs share their shots, so those are too small
_SPREAD = 0.3  # of the qubits' rates around their mean, before their own pairs are seen
TINY_RATE, MOST_RATE = 1e-6, 0.2  # of a qubit's rate


class _Pairs(NamedTuple):
    """Detectors that one qubit scrambles with a gap in time, and no qubit without one."""

    detectors: Indices
    """(pairs, 2)."""
    rows: Indices
    places: Indices
    gaps: Indices
    """For each qubit that joins a pair: the pair, its last place that scrambles the first, and the epochs between."""


def from_events(places: Places, moments: Moments) -> tuple[Leakage, Flags]:
    """Also returns the qubits whose leakage shows. The others, which are reset too soon, get their mean."""
    from scipy.sparse import csr_array

    qubits = places.places["qubit"].max(initial=0) + 1
    pairs, apart = _pairs_of(places)
    unseen = Leakage((TINY_RATE,), 0 if places.is_loss else Leakage().relax)
    if not len(pairs.detectors):
        return unseen, np.zeros(qubits, bool)
    rates = rate_of(moments.firing)
    # Noise that drifts from shot to shot joins all detectors alike.
    drift = np.median([moments.shared_rates(own).sum() / max(rates[own].prod(axis=1).sum(), 1e-30) for own in apart])
    shared = moments.shared_rates(pairs.detectors) - max(0.0, drift) * rates[pairs.detectors].prod(axis=1)
    scales = moments.variances(pairs.detectors, np.maximum(shared.mean(), 0)) ** -0.5
    shared *= scales

    def design(relax: float) -> csr_array:
        occupied = Leakage((TINY_RATE,), relax).occupancies(places)[pairs.places] / TINY_RATE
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
    leak = np.linalg.solve(normal + pull * np.eye(qubits), matrix.T @ shared + pull * mean).clip(mean / 20, MOST_RATE)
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


def shown_by(circuit: stim.Circuit, places: Places) -> Flags:
    """(places,). A lost atom reads 0, which some results are anyway; and checks agree again once it is long gone."""
    table = places.places
    is_recent = table["epoch"][places.lives] == table["epoch"]
    return np.asarray((nonzero_results(circuit)[table["measurement"]] & is_recent) | (not places.is_loss))


def from_flags(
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
    false_flag = max(TINY_RATE, float(biases.sum() / usual * counts[columns].mean() / len(events)))
    qubits = places.places["qubit"][measured]
    exposure = Leakage((TINY_RATE,), leakage.relax).occupancies(places)[measured] / TINY_RATE
    flagged_leak = np.bincount(qubits, -np.log1p(-np.minimum(shares, 0.99)) - false_flag, len(is_seen)) / np.maximum(
        np.bincount(qubits, exposure, len(is_seen)), 1e-9
    )
    has_flags = np.bincount(qubits, exposure * (shares > 0), len(is_seen)) > 0
    leak: Floats = np.resize(leakage.leak, len(is_seen))
    both = is_seen & has_flags
    flagged = float(np.clip(flagged_leak[both].sum() / leak[both].sum(), 0.1, 1)) if both.any() else leakage.flagged
    leak = np.where(
        has_flags & (~is_seen | places.is_loss), np.clip(flagged_leak / flagged, TINY_RATE, MOST_RATE), leak
    )
    if not is_seen.any():
        leak[~has_flags] = np.median(leak[has_flags])
    return Leakage(tuple(leak.tolist()), leakage.relax, flagged, false_flag), has_flags
