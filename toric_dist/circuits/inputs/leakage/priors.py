"""From events and flags to priors, by the network or by inference. A long shot is taken a stretch at a time."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.inputs.leakage.graph import (
    OUTPUTS,
    LeakageGraph,
    Outputs,
    leakage_graph,
    outputs_of,
)
from toric_dist.circuits.inputs.leakage.inference import (
    MISSING,
    Scope,
    add_unscrambled,
    chains_of,
    infer,
    new_beliefs,
)
from toric_dist.circuits.inputs.leakage.network import Layers, evaluate, layers_of
from toric_dist.circuits.inputs.leakage.stretches import Stretch, stretches_in
from toric_dist.circuits.inputs.shots import Changes
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.mechanisms import Mechanisms
from toric_dist.circuits.model.places import NONE, Places
from toric_dist.support.arrays import Array, Bits, Floats, Indices, places_of
from toric_dist.support.compiled import inner, stage, unsigned
from toric_dist.support.lanes import LANES_32, aligned_lanes

UNFLAGGED = -0.5
"""What the network hears of a measurement if there are no flags at all."""
_LEAST_RATE = 1e-4  # of an output
_LEAST_RISE = 1e-3  # of a prior, which must also double
_SURE = 8.0  # a rate


class _Tables(NamedTuple):
    detectors: int
    outputs: Outputs
    places: Indices
    sites: Indices
    """(measurements,): each one's place and site, or `NONE`."""
    errors: Indices
    priors: Floats
    """(symptoms,)."""


class LeakagePriors:
    """Half of a symptom's probability of being scrambled is one more cause of its error.

    Without `weights` that probability is inferred from the `leakage`'s rates.
    """

    def __init__(self, places: Places, leakage: Leakage, errors: Mechanisms, weights: Mapping[str, Array]) -> None:
        """`errors` are all of a shot's, each as one component."""
        numbers = places.errors_in(errors)
        priors = np.append(errors.probabilities, 0)[numbers]
        self._tables = _tables_of(places, numbers, priors)
        self.measurements = places.measurements
        self.reports = places.reports
        self.stretches = stretches_in(places, numbers)
        self.uses_network = bool(weights)
        self._nodes = places.nodes
        self._network: tuple[LeakageGraph, Layers] | None = None
        if weights:
            self._network = (graph := leakage_graph(places, leakage, priors)), layers_of(weights, graph)
        else:
            self._chains = [chains_of(places._replace(is_loss=own.is_loss), own, errors) for own in leakage.readings]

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
        events = np.ascontiguousarray(events, np.uint8)
        given = np.zeros((0, len(stretch.measurements)), np.uint8) if flags is None else flags
        given = np.ascontiguousarray(given, np.uint8)
        if self._network:
            scratch = _Scratch(
                signals=np.zeros(self._nodes, np.float32),
                states=aligned_lanes((2, self._nodes), np.float32),
                rates=np.zeros((self._nodes - tables.detectors, OUTPUTS), np.float32),
                totals=np.zeros(len(tables.errors), np.float32),
            )
            extent = _Extent(stretch.bounds, stretch.measurements.start, stretch.symptoms)
            _by_network(tables, *self._network, extent, events, given, scratch, out)
        else:
            self._infer(stretch, events, given, out)
        used = out.stops.max(initial=0)
        return out._replace(errors=out.errors[:used].copy(), priors=out.priors[:used].copy())

    def _infer(self, stretch: Stretch, events: Bits, flags: Bits, out: Changes) -> None:
        """Where flags have several readings, each shot weighs them by how well they predict its events."""
        tables, symptoms = self._tables, stretch.symptoms
        readings = [(chains, new_beliefs(chains, tables.detectors)) for chains in self._chains]
        for first in range(0, len(events), LANES_32):
            own = slice(first, first + LANES_32)
            for chains, beliefs in readings:
                infer(chains, stretch.scope, events[own], flags[own], beliefs)
            surprises = np.vstack([beliefs.surprises for _, beliefs in readings])
            weights = np.exp(surprises.min(axis=0) - surprises)
            weights /= weights.sum(axis=0)
            unchanged = aligned_lanes((len(symptoms),), np.float32)
            for (chains, beliefs), weight in zip(readings, weights, strict=True):
                add_unscrambled(chains, beliefs, symptoms, weight, unchanged)
            _write_inferred(unchanged, symptoms, tables.errors, tables.priors, first, out)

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


def surprise_of(places: Places, leakage: Leakage, errors: Mechanisms, events: Bits, flags: Bits | None) -> float:
    """Of these whole shots, as in `Beliefs`."""
    chains = chains_of(places, leakage, errors)
    beliefs, total = new_beliefs(chains, places.detectors), 0.0
    scope = Scope(
        *((0, size) for size in (len(places.places), len(chains.biases), places.detectors, places.measurements))
    )
    flags = np.zeros((0, places.measurements), np.uint8) if flags is None else flags
    for first in range(0, len(events), LANES_32):
        own = slice(first, first + LANES_32)
        infer(chains, scope, events[own], flags[own], beliefs)
        total += float(beliefs.surprises[0, : len(events[own])].sum())
    return total


def _tables_of(places: Places, errors: Indices, priors: Floats) -> _Tables:
    table = places.places
    measured = np.flatnonzero(table["measurement"] != NONE)
    of_measurements = np.full(places.measurements, NONE)
    of_measurements[table["measurement"][measured]] = measured
    return _Tables(
        detectors=places.detectors,
        outputs=outputs_of(places),
        places=of_measurements,
        sites=np.append(places.sites, NONE)[of_measurements],
        errors=errors,
        priors=priors,
    )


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
def _write_inferred(
    unscrambled: Floats, symptoms: Indices, errors: Indices, priors: Floats, first: int, out: Changes
) -> None:
    """For the shots in the lanes, from `first` on."""
    for shot in range(first, min(first + LANES_32, len(out.starts))):
        used = out.starts[shot] = out.stops[shot - 1] if shot else 0
        for row, symptom in enumerate(symptoms):
            prior, unchanged = priors[symptom], unscrambled[row, shot - first]
            if 1 - unchanged > 2 * max(prior, _LEAST_RISE):
                out.errors[used], out.priors[used] = (
                    errors[symptom],
                    0.5 + (prior - 0.5) * max(unchanged, math.exp(-_SURE)),
                )
                used += 1
        out.stops[shot] = used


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
