"""When each qubit leaked or was lost, by belief propagation from the events and any flags, for 16 shots at a time.

A qubit's places are a hidden Markov chain. A *link* joins a chain to a symptom that it may scramble, and the symptoms
meet at the detectors. A *bias* is the chance of no flip less that of a flip.
"""

from typing import Any, NamedTuple

import numpy as np

from toric_dist.circuits.model.components import symptom_keys
from toric_dist.circuits.model.leakage import Leakage, fitted_inference
from toric_dist.circuits.model.mechanisms import Mechanisms
from toric_dist.circuits.model.places import NONE, Places
from toric_dist.circuits.model.rates import rate_of
from toric_dist.support.arrays import Bits, Flags, Floats, Indices, places_of
from toric_dist.support.compiled import float32, inner, stage, unsigned
from toric_dist.support.lanes import aligned_lanes, clip, exp, load, log, spread, store

MISSING = 2
"""A flag that also says that the measurement gave no result."""
_ROUNDS = 4
_SURE = 0.999  # no belief goes further, so that a wrong one can be undone
_LEAST_RATE = 1e-5  # of a symptom
_WIDEST = 1e12  # of a ratio of likelihoods


class Chains(NamedTuple):
    previous: Indices
    following: Indices
    measurements: Indices
    onsets: Floats
    survivals: Floats
    occupancies: Floats
    """(places,) each."""
    entry_starts: Indices
    entry_links: Indices
    is_at_onset: Flags
    """Each place's entries: a link, and whether it holds only if the qubit has gone just there."""
    link_starts: Indices
    """The links are in order of their symptoms."""
    biases: Floats
    """(symptoms,): by the ordinary errors."""
    detector_starts: Indices
    detectors: Indices
    misreadings: Indices
    """(measurements, 2): the symptoms that leave its result unknown, or `NONE`."""
    if_flagged: float
    if_unflagged: float
    """A gone qubit's likelihood over a sound one's."""
    unread: float
    temper: float


class Scope(NamedTuple):
    """The first and the stop of what a stretch of a shot reads."""

    places: tuple[int, int]
    symptoms: tuple[int, int]
    detectors: tuple[int, int]
    measurements: tuple[int, int]


class Beliefs(NamedTuple):
    """All have lanes."""

    flags: Floats
    """(measurements,): as `if_flagged`."""
    gone: Floats
    later: Floats
    """(places,): the chance of being gone, by what came before; and the likelihood ratio of what comes after."""
    scrambled: Floats
    ratios: Floats
    """(links,): what the chain says, and what the symptom says."""
    read: Floats
    """(symptoms,): the chance that no flag has wiped it out."""
    messages: Floats
    parities: Floats
    """The symptoms' biases at each of their detectors, and (detectors,) their products with the event's sign."""
    surprises: Floats
    """(1,): the sum over the detectors of minus the log likelihood of each, given the others."""


def chains_of(places: Places, leakage: Leakage, errors: Mechanisms) -> Chains:
    table, (owners, symptoms, is_at_onset) = places.places, places.scrambles()
    # A lost atom passes only one of a link's entries. A leaked qubit may pass many, so only a site's last is kept.
    groups = (places.lives if places.is_loss else places.sites)[owners]
    keys, firsts, links = np.unique(symptoms[::-1] * len(table) + groups[::-1], return_index=True, return_inverse=True)
    kept = np.arange(len(owners)) if places.is_loss else np.sort(len(owners) - 1 - firsts)
    measured = np.flatnonzero(table["measurement"] != NONE)
    misreadings = np.full((places.measurements, 2), NONE)
    misreadings[table["measurement"][measured]] = places.paulis[measured]
    flagged, false_flag = min(leakage.flagged, _SURE), min(max(leakage.false_flag, 1e-7), _SURE)
    return Chains(
        previous=table["previous"].astype(np.int32),
        following=places.following.astype(np.int32),
        measurements=table["measurement"].astype(np.int32),
        onsets=np.minimum(leakage.onsets(places), _SURE).astype(np.float32),
        survivals=leakage.survivals(places).astype(np.float32),
        occupancies=leakage.occupancies(places).astype(np.float32),
        entry_starts=np.searchsorted(owners[kept], np.arange(len(table) + 1)).astype(np.uint32),
        entry_links=links[::-1][kept].astype(np.uint32),
        is_at_onset=is_at_onset[kept],
        link_starts=np.searchsorted(keys // len(table), np.arange(len(places.symptoms.flips) + 1)).astype(np.uint32),
        biases=np.exp(-_ordinary_rates(places, errors)).astype(np.float32),
        detector_starts=places.symptoms.detector_starts.astype(np.uint32),
        detectors=places.symptoms.detectors.astype(np.uint32),
        misreadings=misreadings,
        if_flagged=flagged / false_flag,
        if_unflagged=(1 - flagged) / (1 - false_flag),
        unread=float(leakage.unread),
        temper=fitted_inference().temper,
    )


def _ordinary_rates(places: Places, errors: Mechanisms) -> Floats:
    """An error such as Y is no symptom, so the symptoms at its detectors take it in."""
    own, rates = places.symptoms, rate_of(np.minimum(errors.probabilities, 1 - errors.probabilities))
    numbers = places_of(*(symptom_keys(each, places.detectors) for each in (errors, own)))
    found = np.bincount(numbers + 1, rates, len(own.flips) + 1)[1:] + _LEAST_RATE
    due, had = (
        np.bincount(of.detectors, each[of.detector_owners], places.detectors)
        for of, each in ((errors, rates), (own, found))
    )
    factors = np.bincount(own.detector_owners, due[own.detectors] / had[own.detectors], len(found))
    return np.asarray(found * np.maximum(factors / np.maximum(own.detector_counts, 1), 1))


def new_beliefs(chains: Chains, detectors: int) -> Beliefs:
    places, links, symptoms = len(chains.onsets), int(chains.link_starts[-1]), len(chains.biases)
    sizes = len(chains.misreadings), places, places, links, links, symptoms, len(chains.detectors), detectors, 1
    return Beliefs._make(aligned_lanes((size,), np.float32) for size in sizes)


@stage
def infer(chains: Chains, scope: Scope, events: Bits, flags: Bits, beliefs: Beliefs) -> None:
    """Of at most 16 shots' events and flags within the scope. There may be no rows of flags."""
    _begin(chains, scope, flags, beliefs)
    _follow(chains, scope, beliefs)
    for detector in range(*scope.detectors):
        store(beliefs.parities, (detector,), spread(1.0))
        for lane in range(len(events)):
            beliefs.parities[detector, lane] = 1 - 2 * float32(events[lane, detector - scope.detectors[0]])
    for symptom in range(*scope.symptoms):
        bias = _bias_of(chains, beliefs, symptom)
        for k in range(chains.detector_starts[symptom], chains.detector_starts[symptom + 1]):
            store(beliefs.messages, (k,), bias)
            store(beliefs.parities, (chains.detectors[k],), load(beliefs.parities, (chains.detectors[k],)) * bias)
    for _ in range(_ROUNDS):
        for symptom in range(*scope.symptoms):
            _hear(chains, beliefs, symptom)
        _follow(chains, scope, beliefs)
    surprise = spread(0.0)
    for detector in range(*scope.detectors):
        surprise = surprise - log(clip(0.5 + 0.5 * load(beliefs.parities, (detector,)), 1 - _SURE, 1))
    store(beliefs.surprises, (0,), surprise)


@stage
def add_unscrambled(chains: Chains, beliefs: Beliefs, symptoms: Indices, weights: Floats, out: Floats) -> None:
    for row, symptom in enumerate(symptoms):
        store(out, (row,), load(out, (row,)) + load(weights, (0,)) * _unscrambled(chains, beliefs, symptom))


@inner
def _unscrambled(chains: Chains, beliefs: Beliefs, symptom: int) -> Any:
    """The chance, by all but the symptom's own events."""
    chance = load(beliefs.read, (symptom,))
    for link in range(chains.link_starts[symptom], chains.link_starts[symptom + 1]):
        chance = chance * (1 - load(beliefs.scrambled, (link,)))
    return chance


@inner
def _bias_of(chains: Chains, beliefs: Beliefs, symptom: int) -> Any:
    return clip(_unscrambled(chains, beliefs, symptom) * chains.biases[symptom], 1 - _SURE, 1)


@inner
def _begin(chains: Chains, scope: Scope, flags: Bits, beliefs: Beliefs) -> None:
    for k in range(chains.entry_starts[scope.places[0]], chains.entry_starts[scope.places[1]]):
        store(beliefs.ratios, (chains.entry_links[k],), spread(1.0))
    for symptom in range(*scope.symptoms):
        store(beliefs.read, (symptom,), spread(1.0))
    for measurement in range(*scope.measurements):
        store(beliefs.flags, (measurement,), spread(chains.if_unflagged if len(flags) else 1.0))
        for lane in range(len(flags)):
            flag = flags[lane, measurement - scope.measurements[0]]
            if flag:
                beliefs.flags[measurement, lane] = chains.if_flagged
                for pauli in range(2):
                    symptom = chains.misreadings[measurement, pauli]
                    if symptom != NONE:
                        beliefs.read[symptom, lane] = 0.0 if flag == MISSING else 1 - chains.unread


@inner
def _hear(chains: Chains, beliefs: Beliefs, symptom: int) -> None:
    """One symptom's turn: it hears its detectors, and answers them and its links."""
    ends = range(chains.detector_starts[symptom], chains.detector_starts[symptom + 1])
    kept = flipped = spread(1.0)
    for k in ends:
        others = load(beliefs.parities, (chains.detectors[k],)) / load(beliefs.messages, (k,))
        store(beliefs.parities, (chains.detectors[k],), others)
        others = clip(others, -_SURE, _SURE)
        kept, flipped = kept * (1 + others), flipped * (1 - others)
    bias = _bias_of(chains, beliefs, symptom)
    for k in ends:
        others = load(beliefs.parities, (chains.detectors[k],))
        zero = (1 + bias) * kept * (1 - clip(others, -_SURE, _SURE))
        one = (1 - bias) * flipped * (1 + clip(others, -_SURE, _SURE))
        message = (zero - one) / (zero + one) + 1e-9
        store(beliefs.messages, (k,), message)
        store(beliefs.parities, (chains.detectors[k],), others * message)
    pull = (
        _unscrambled(chains, beliefs, symptom)
        * chains.biases[symptom]
        * clip((kept - flipped) / (kept + flipped), -_SURE, 1)
    )
    for link in range(chains.link_starts[symptom], chains.link_starts[symptom + 1]):
        rest = 1 - load(beliefs.scrambled, (link,))
        both = log(load(beliefs.ratios, (link,))) + chains.temper * log(rest / (rest + pull))
        store(beliefs.ratios, (link,), exp(0.5 * both))  # undamped, the beliefs swing to and fro


@inner
def _follow(chains: Chains, scope: Scope, beliefs: Beliefs) -> None:
    """Backwards and forwards along every chain."""
    first, stop = scope.places
    for place in range(stop - 1, first - 1, -1):
        following, later = chains.following[place], spread(1.0)
        if following != NONE and following < stop:
            if_gone, if_new = _likelihoods(chains, beliefs, following)
            onset, survival = chains.onsets[following], chains.survivals[following]
            if_sound = onset * if_new * load(beliefs.later, (following,)) + (1 - onset)
            later = clip(
                survival * if_gone * load(beliefs.later, (following,)) / if_sound + (1 - survival), 1e-9, _WIDEST
            )
        store(beliefs.later, (place,), later)
        for k in range(chains.entry_starts[place], chains.entry_starts[place + 1]):
            store(beliefs.scrambled, (chains.entry_links[k],), spread(0.0))
    for place in range(first, stop):
        previous = chains.previous[place]
        before = load(beliefs.gone, (previous,)) if previous >= first else spread(chains.occupancies[previous])
        stayed = before * chains.survivals[place]
        if_gone, if_new = _likelihoods(chains, beliefs, place)
        new, sound = (1 - stayed) * chains.onsets[place] * if_new, (1 - stayed) * (1 - chains.onsets[place])
        gone, later = stayed * if_gone + new, load(beliefs.later, (place,))
        store(beliefs.gone, (place,), clip(gone / (gone + sound), 1e-20, 1 - 1e-7))
        share = later / (gone * later + sound)
        for k in range(chains.entry_starts[place], chains.entry_starts[place + 1]):
            link = chains.entry_links[k]
            store(
                beliefs.scrambled,
                (link,),
                load(beliefs.scrambled, (link,)) + share * (new if chains.is_at_onset[k] else gone),
            )
    for link in range(chains.link_starts[scope.symptoms[0]], chains.link_starts[scope.symptoms[1]]):
        chance = clip(load(beliefs.scrambled, (unsigned(link),)), 1e-12, 1 - 1e-6)
        store(
            beliefs.scrambled, (link,), clip(chance / (chance + (1 - chance) * load(beliefs.ratios, (link,))), 0, _SURE)
        )


@inner
def _likelihoods(chains: Chains, beliefs: Beliefs, place: int) -> tuple[Any, Any]:
    """Over a sound qubit's: that of one which was gone before, and of one which goes just here."""
    measurement, at_onset = chains.measurements[place], spread(1.0)
    if_gone = spread(1.0) if measurement == NONE else load(beliefs.flags, (measurement,))
    for k in range(chains.entry_starts[place], chains.entry_starts[place + 1]):
        ratio = load(beliefs.ratios, (chains.entry_links[k],))
        if chains.is_at_onset[k]:
            at_onset = at_onset * ratio
        else:
            if_gone = if_gone * ratio
    return clip(if_gone, 0, _WIDEST), clip(if_gone * at_onset, 0, _WIDEST)
