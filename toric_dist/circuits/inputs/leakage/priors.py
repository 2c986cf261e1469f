"""From events and flags to priors, by the network or by a table. A long shot is taken a stretch at a time."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.leakage.graph import (
    OUTPUTS,
    LeakageGraph,
    Outputs,
    flipped_by,
    leakage_graph,
    outputs_of,
)
from toric_dist.circuits.inputs.leakage.network import Layers, evaluate, layers_of
from toric_dist.circuits.inputs.shots import Changes
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.mechanisms import Mechanisms
from toric_dist.circuits.model.places import NONE, Places
from toric_dist.support.arrays import Array, Bits, Floats, Indices, places_of
from toric_dist.support.compiled import inner, stage, unsigned
from toric_dist.support.lanes import aligned_lanes

MISSING = 2
"""A flag that also says that the measurement gave no result."""
UNFLAGGED = -0.5
"""What the network hears of a measurement if there are no flags at all."""
_EPOCHS = 32  # of a stretch
_MARGIN = 4  # epochs, seen on either side
_LEAST_RATE = 1e-4  # of an output
_LEAST_RISE = 1e-3  # of a prior, which must also double
_SURE = 8.0  # a rate


class Stretch(NamedTuple):
    bounds: Indices
    """(2, 2): the first and the stop of the detectors that it reads, and of its sites' nodes."""
    measurements: range
    symptoms: Indices
    """Those whose priors it gives, in the order of their errors."""
    settled: int
    """Once it is done, the priors are known for all errors that begin before this detector."""


class _Tables(NamedTuple):
    detectors: int
    outputs: Outputs
    places: Indices
    sites: Indices
    """(measurements,): each one's place and site, or `NONE`."""
    neighbours: Indices
    shares: Floats
    """(2, places): the qubit's place before and after; and the probability that it is leaked there if it is here."""
    precisions: Floats
    """(places,): that of being leaked, given a flag."""
    errors: Indices
    priors: Floats
    """(symptoms,)."""


class LeakagePriors:
    """Half of a symptom's probability of being scrambled is one more cause of its error.

    Without `weights` that probability comes from the flags alone, by following each flagged qubit through time.
    """

    def __init__(self, places: Places, leakage: Leakage, errors: Mechanisms, weights: Mapping[str, Array]) -> None:
        """`errors` are all of a shot's, each as one component."""
        numbers = places.errors_in(errors)
        priors = np.append(errors.probabilities, 0)[numbers]
        self._tables = _tables_of(places, leakage, numbers, priors)
        self.measurements = places.measurements
        self.reports = places.reports
        self.stretches = _stretches_of(places, numbers)
        self.uses_network = bool(weights)
        self._nodes = places.nodes
        self._network: tuple[LeakageGraph, Layers] | None = None
        if weights:
            self._network = (graph := leakage_graph(places, leakage, priors)), layers_of(weights, graph)

    def __call__(self, events: Bits, flags: Bits | None) -> Changes:
        """For whole shots: (shots, detectors), and (shots, measurements)."""
        found = [
            self.of_stretch(
                own, events[:, slice(*own.bounds[0])], None if flags is None else flags[:, own.measurements]
            )
            for own in self.stretches
        ]
        return found[0] if len(found) == 1 else Changes.latest(*found)

    def of_stretch(self, stretch: Stretch, events: Bits, flags: Bits | None) -> Changes:
        """From just its detectors and its measurements."""
        shots, tables = len(events), self._tables
        if self.reports.size:
            reports = self.reports[stretch.measurements]
            flags = events[:, (reports - stretch.bounds[0, 0]).clip(min=0)] * (reports != NONE)
        room = shots * len(stretch.symptoms)
        out = Changes(np.zeros(shots, np.int64), np.zeros(shots, np.int64), np.empty(room, np.int64), np.empty(room))
        scratch = _Scratch(
            signals=np.zeros(self._nodes, np.float32),
            states=aligned_lanes((2, self._nodes * self.uses_network), np.float32),
            rates=np.zeros((self._nodes - tables.detectors, OUTPUTS), np.float32),
            totals=np.zeros(len(tables.errors), np.float32),
        )
        given = (
            np.zeros((0, len(stretch.measurements)), np.uint8)
            if flags is None
            else np.ascontiguousarray(flags, np.uint8)
        )
        extent = _Extent(stretch.bounds, stretch.measurements.start, stretch.symptoms)
        if self._network:
            _by_network(
                tables,
                self._network[0],
                self._network[1],
                extent,
                np.ascontiguousarray(events, np.uint8),
                given,
                scratch,
                out,
            )
        else:
            _by_table(tables, extent, given, scratch, out)
        used = out.stops.max(initial=0)
        return out._replace(errors=out.errors[:used].copy(), priors=out.priors[:used].copy())

    def compile(self) -> None:
        stretch = self.stretches[0]
        self.of_stretch(stretch, np.zeros((1, int(np.ptp(stretch.bounds[0]))), np.uint8), None)

    def beside(self, changes: Changes, found: Changes) -> Changes:
        """What was `found`, as causes on top of a user's `changes`."""
        if not len(changes.errors):
            return found
        owners, errors, priors = found.entries
        told_owners, told_errors, told = changes.entries
        shots = len(changes.starts)
        places = places_of(errors * shots + owners, told_errors * shots + told_owners)
        stated = self._tables.priors[places_of(errors, self._tables.errors)]
        raised = 0.5 + (priors - 0.5) * (np.append(told, 0)[places] - 0.5) / np.minimum(stated - 0.5, -1e-9)
        return Changes.latest(
            changes, Changes.of(shots, owners, errors, np.where(places < 0, priors, raised).clip(0, 1))
        )


def _tables_of(places: Places, leakage: Leakage, errors: Indices, priors: Floats) -> _Tables:
    table = places.places
    measured = np.flatnonzero(table["measurement"] != NONE)
    of_measurements = np.full(places.measurements, NONE)
    of_measurements[table["measurement"][measured]] = measured
    occupied, surviving = np.maximum(leakage.occupancies(places), 1e-12), leakage.survivals(places)
    rightly = leakage.flagged * occupied
    return _Tables(
        detectors=places.detectors,
        outputs=outputs_of(places),
        places=of_measurements,
        sites=np.append(places.sites, NONE)[of_measurements],
        neighbours=np.stack([table["previous"], places.following]),
        shares=np.stack([surviving * occupied[table["previous"]] / occupied, surviving[places.following]]),
        precisions=rightly / np.maximum(rightly + leakage.false_flag * (1 - occupied), 1e-30),
        errors=errors,
        priors=priors,
    )


def _stretches_of(places: Places, errors: Indices) -> list[Stretch]:
    """A symptom belongs to the stretch in which it is last scrambled."""
    epochs, measurements = places.places["epoch"], places.places["measurement"]
    owners, symptoms = places.scrambled
    last_epochs = np.zeros(len(errors), np.int64)
    np.maximum.at(last_epochs, symptoms, epochs[owners])
    rows, detectors = flipped_by(places, symptoms)
    detector_epochs = epochs[owners[rows]]
    firsts = np.where(places.symptoms.detector_counts > 0, places.symptoms.first_detectors, places.detectors)
    count = max(1, (epochs.max(initial=0) + 1) // _EPOCHS)
    stretches = []
    for start, stop in itertools.pairwise([*range(0, count * _EPOCHS, _EPOCHS), epochs.max(initial=0) + 1]):
        seen = slice(*np.searchsorted(epochs, [start - _MARGIN, stop + _MARGIN]))
        read = detectors[slice(*np.searchsorted(detector_epochs, [start - _MARGIN, stop + _MARGIN]))]
        measured = range(*_extent(measurements[seen][measurements[seen] != NONE]))
        reports = places.reports[measured.start : measured.stop]
        bounds = np.array(
            [_extent(np.append(read, reports[reports != NONE])), _extent(places.detectors + places.sites[seen])],
            np.int64,
        )
        own = np.flatnonzero((last_epochs >= start) & (last_epochs < stop) & (errors != NONE))
        settled = int(firsts[last_epochs >= stop].min(initial=places.detectors))
        stretches.append(Stretch(bounds, measured, own[np.argsort(errors[own])], settled))
    return stretches


def _extent(numbers: Indices) -> tuple[int, int]:
    return (int(numbers.min()), int(numbers.max()) + 1) if len(numbers) else (0, 0)


class _Extent(NamedTuple):
    """Of a stretch, for the kernels."""

    bounds: Indices
    first_measurement: int
    symptoms: Indices


class _Scratch(NamedTuple):
    signals: Floats
    states: Floats
    rates: Floats
    totals: Floats


@stage
def _by_network(
    tables: _Tables,
    graph: LeakageGraph,
    layers: Layers,
    extent: _Extent,
    events: Bits,
    flags: Bits,
    scratch: _Scratch,
    out: Changes,
) -> None:
    bounds, first, _ = extent
    for shot in range(len(events)):
        for k in range(events.shape[1]):
            scratch.signals[bounds[0, 0] + k] = events[shot, k]
        scratch.signals[bounds[1, 0] : bounds[1, 1]] = 0
        for k in range(flags.shape[1]):
            if tables.sites[first + k] != NONE and (not len(flags) or flags[shot, k]):
                scratch.signals[tables.detectors + tables.sites[first + k]] = 1 if len(flags) else UNFLAGGED
        evaluate(graph, layers, bounds, scratch.signals, scratch.states, scratch.rates)
        _write(tables, extent, flags, shot, scratch, out)


@stage
def _by_table(tables: _Tables, extent: _Extent, flags: Bits, scratch: _Scratch, out: Changes) -> None:
    first = extent.first_measurement
    for shot in range(len(flags)):
        for k in range(flags.shape[1]):
            if flags[shot, k] and tables.places[first + k] != NONE:
                _follow(tables, tables.places[first + k], scratch.rates)
        _write(tables, extent, flags, shot, scratch, out)


@inner
def _follow(tables: _Tables, flagged: int, rates: Floats) -> None:
    for direction in range(2):
        place, share = flagged, tables.precisions[flagged]
        while place != NONE and share > _LEAST_RISE:
            site, rank = divmod(tables.outputs.of_places[place], OUTPUTS)
            rates[site, rank] = max(rates[site, rank], min(-math.log1p(-share), _SURE))
            place, share = tables.neighbours[direction, place], share * tables.shares[direction, place]


@inner
def _write(tables: _Tables, extent: _Extent, flags: Bits, shot: int, scratch: _Scratch, out: Changes) -> None:
    """Leaves the rates, and the totals of these symptoms, at zero."""
    bounds, first, symptoms = extent
    outputs, rates, totals = tables.outputs, scratch.rates, scratch.totals
    for k in range(flags.shape[1] if len(flags) else 0):
        if flags[shot, k] == MISSING and tables.places[first + k] != NONE:
            rates[divmod(outputs.of_places[tables.places[first + k]], OUTPUTS)] = _SURE
    for site in range(unsigned(bounds[1, 0] - tables.detectors), unsigned(bounds[1, 1] - tables.detectors)):
        for rank in range(unsigned(0), unsigned(outputs.used)):
            if rates[site, rank] > _LEAST_RATE:
                output = site * unsigned(OUTPUTS) + rank
                for symptom in outputs.symptoms[outputs.starts[output] : outputs.starts[output + unsigned(1)]]:
                    totals[symptom] += rates[site, rank]
            rates[site, rank] = 0
    used = out.starts[shot] = out.stops[shot - 1] if shot else 0
    for symptom in symptoms:
        prior = tables.priors[symptom]
        if totals[symptom] > 2 * max(prior, _LEAST_RISE):
            out.errors[used] = tables.errors[symptom]
            out.priors[used] = 0.5 + (prior - 0.5) * math.exp(-totals[symptom])
            used += 1
        totals[symptom] = 0
    out.stops[shot] = used
