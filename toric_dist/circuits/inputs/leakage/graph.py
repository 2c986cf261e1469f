"""The graph that the network works on, whose nodes are the detectors and then the sites.

A detector hears those that share a symptom with it, and the sites that can scramble it. A site hears those detectors,
its qubit's sites before and after, and its partners. Every node and arc has a *kind*, described by features that say
nothing of where it lies, so that one network serves any number of rounds.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.places import NONE, Places
from toric_dist.support.arrays import Array, Floats, Indices, ranges

OUTPUTS = 16
"""Of a site: for each of its first places, the rate at which its qubit is leaked there.
Under loss, the second half are those at which it is lost just there."""
_RANKS = 7  # gates of a site that the features tell apart; the measurement comes after them
_BITS = 2 * (_RANKS + 1)
_RELATIONS = 6
ARC_FEATURES = _RELATIONS + _BITS + 1
NODE_FEATURES = 6
_SITE_TO_DETECTOR, _DETECTOR_TO_SITE, _DETECTOR_TO_DETECTOR, _FROM_BEFORE, _FROM_AFTER, _FROM_PARTNER = range(
    _RELATIONS
)


class Outputs(NamedTuple):
    """A symptom's rate of being scrambled is the sum over the outputs that list it."""

    of_places: Indices
    starts: Indices
    symptoms: Indices
    """Output k lists `symptoms[starts[k] : starts[k + 1]]`."""
    used: int
    """Of a site's outputs, at the most."""


class LeakageGraph(NamedTuple):
    detectors: int
    starts: Indices
    sources: Indices
    """Node v hears `sources[starts[v] : starts[v + 1]]`."""
    arc_kinds: Indices
    node_kinds: Indices
    arc_features: Floats
    node_features: Floats
    """Of each kind."""


def outputs_of(places: Places) -> Outputs:
    """A qubit stays leaked within a site, so of the places that scramble a symptom only the last lists it."""
    of_places = OUTPUTS * places.sites + np.minimum(_ranks(places.sites), OUTPUTS // (1 + places.is_loss) - 1)
    owners, symptoms, is_at_onset = places.scrambles()
    outputs = of_places[owners] + OUTPUTS // 2 * is_at_onset
    pairs = (outputs if places.is_loss else places.sites[owners]) * len(places.symptoms.probabilities) + symptoms
    last = len(pairs) - 1 - np.unique(pairs[::-1], return_index=True)[1]
    last = last[np.argsort(outputs[last], kind="stable")]
    starts = np.searchsorted(outputs[last], np.arange(OUTPUTS * (places.sites.max(initial=0) + 1) + 1))
    return Outputs(of_places, starts, symptoms[last], int((outputs % OUTPUTS).max(initial=0)) + 1)


def leakage_graph(places: Places, leakage: Leakage, priors: Floats) -> LeakageGraph:
    """`priors` are those of the symptoms, without leakage."""
    detectors, table = places.detectors, places.places
    nodes = detectors + places.sites
    bits = np.where(places.is_gate, np.minimum(_ranks(places.sites), _RANKS - 1), _RANKS)
    arcs = [*_between_sites_and_detectors(places, nodes, bits), _between_detectors(places, priors)]
    across = np.flatnonzero((table["previous"] != NONE) & (nodes != nodes[table["previous"]]))
    before, stay = nodes[table["previous"][across]], np.log(leakage.survivals(places)[across] + 0.01)
    gates = np.flatnonzero(places.is_gate)
    arcs += [
        _arcs(nodes[across], before, _FROM_BEFORE, 0 * across, stay),
        _arcs(before, nodes[across], _FROM_AFTER, 0 * across, stay),
        _arcs(
            nodes[gates],
            nodes[table["partner"][gates]],
            _FROM_PARTNER,
            1 << bits[gates] | 256 << bits[table["partner"][gates]],
        ),
    ]
    targets, sources, codes = map(np.concatenate, zip(*arcs, strict=True))
    order = np.lexsort((sources, targets))
    kinds, arc_kinds = np.unique(codes[order], return_inverse=True)
    features = np.column_stack(
        [np.eye(_RELATIONS)[kinds & 7], kinds[:, None] >> 3 + np.arange(_BITS) & 1, -(kinds >> 3 + _BITS) / 8]
    )
    node_features, node_kinds = np.unique(_node_features(places, leakage, priors), axis=0, return_inverse=True)
    return LeakageGraph(
        detectors=detectors,
        starts=np.searchsorted(targets[order], np.arange(len(node_kinds) + 1)).astype(np.uint32),
        sources=sources[order].astype(np.uint32),
        arc_kinds=arc_kinds.astype(np.uint32),
        node_kinds=node_kinds.astype(np.uint32),
        arc_features=features.astype(np.float32),
        node_features=node_features.astype(np.float32),
    )


def _ranks(sites: Indices) -> Indices:
    """Each place's number within its site."""
    order = np.argsort(sites, kind="stable")
    ranks = np.empty(len(sites), np.int64)
    ranks[order] = np.arange(len(sites)) - np.searchsorted(sites[order], sites[order])
    return ranks


def _arcs(
    targets: Indices, sources: Indices, relation: int, patterns: Indices, logs: Floats | float = 0
) -> tuple[Indices, Indices, Indices]:
    """One for each pair, with its patterns joined. A kind's code holds its relation, its pattern and a logarithm."""
    _, firsts, numbers = np.unique(targets.astype(np.int64) << 32 | sources, return_index=True, return_inverse=True)
    codes = np.full(len(firsts), relation)
    np.bitwise_or.at(codes, numbers, patterns << 3 | np.rint(-2 * np.clip(logs, -15, 0)).astype(np.int64) << 3 + _BITS)
    return targets[firsts], sources[firsts], codes


def flipped_by(places: Places, symptoms: Indices) -> tuple[Indices, Indices]:
    """Pairs of a position in `symptoms`, and one of its detectors."""
    counts = places.symptoms.detector_counts[symptoms]
    entries = ranges(places.symptoms.detector_starts[symptoms], counts)
    return np.repeat(np.arange(len(symptoms)), counts), places.symptoms.detectors[entries]


def _between_sites_and_detectors(places: Places, nodes: Indices, bits: Indices) -> list[tuple[Indices, ...]]:
    """The pattern says at which places the qubit's own errors flip the detector, and at which its partners' do."""
    owners, symptoms, _ = places.scrambles()
    is_own = (places.paulis[owners] == symptoms[:, None]).any(axis=1)
    rows, detectors = flipped_by(places, symptoms)
    sites, patterns = nodes[owners[rows]], np.where(is_own, 1, 256)[rows] << bits[owners[rows]]
    return [_arcs(detectors, sites, _SITE_TO_DETECTOR, patterns), _arcs(sites, detectors, _DETECTOR_TO_SITE, patterns)]


def _between_detectors(places: Places, priors: Floats) -> tuple[Indices, Indices, Indices]:
    symptoms, first = flipped_by(places, np.arange(len(priors)))
    rows, second = flipped_by(places, symptoms)
    first, shared = first[rows][first[rows] != second], priors[symptoms[rows]][first[rows] != second]
    second = second[places.symptoms.detectors[rows] != second]
    pairs = np.unique(first.astype(np.int64) << 32 | second, return_inverse=True)[1]
    logs = np.log(np.bincount(pairs, shared) + 1e-9)[pairs]
    return _arcs(first, second, _DETECTOR_TO_DETECTOR, 1 << (first < second), logs)


def _node_features(places: Places, leakage: Leakage, priors: Floats) -> Array:
    symptoms, detectors = flipped_by(places, np.arange(len(priors)))
    is_lone = places.symptoms.detector_counts[symptoms] == 1
    of_detectors = np.zeros((places.detectors, NODE_FEATURES))
    for column, shares in enumerate((1, is_lone)):
        of_detectors[:, column] = _scaled(np.bincount(detectors, priors[symptoms] * shares, places.detectors))
    of_sites = np.zeros((places.sites.max(initial=0) + 1, NODE_FEATURES))
    of_sites[places.sites, 2] = _scaled(leakage.occupancies(places))
    of_sites[:, 3] = _scaled(np.bincount(places.sites, leakage.onsets(places), len(of_sites)))
    of_sites[places.sites[~places.is_gate], 4] = 1
    of_sites[:, 5] = np.bincount(places.sites, places.is_gate, len(of_sites)) / 4
    return np.vstack([of_detectors, of_sites])


def _scaled(probabilities: Array) -> Floats:
    """Rounded, so that alike nodes share a kind."""
    return np.asarray(np.rint(8 * np.log(probabilities + 1e-4)) / 16 + 2.5)
