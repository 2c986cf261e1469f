"""The fewest faults that flip an observable and no detector.

If every error is an edge in the observables' basis, stim's search is exact. Otherwise it gives an upper bound, which
our own search may lower, while branch and bound rules out one count after another from below.
"""

import itertools
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np
import stim

from toric_dist.circuits.analysis.faults import FaultModel
from toric_dist.circuits.analysis.projection import projection_of
from toric_dist.circuits.model.components import ComponentModel, component_keys, errors_of, symptom_keys
from toric_dist.circuits.model.cycles import NONE
from toric_dist.circuits.model.mechanisms import Error, listing_of, mechanisms_of, summed, to_errors, to_model
from toric_dist.circuits.solvers.ensemble.codewords import codewords_of
from toric_dist.circuits.solvers.ensemble.hypergraph import hypergraph_of
from toric_dist.circuits.solvers.ensemble.operators import Variants, searched
from toric_dist.support.arrays import Indices, places_of
from toric_dist.support.errors import InputError, ToricDistError
from toric_dist.support.kernel_cache import announcing_compilation
from toric_dist.support.linear import Subspace
from toric_dist.support.progress import Progress

T = TypeVar("T")
_PRIOR = 0.003  # of every component alike, since faults are counted
_FIRST_TURN, _LONGEST_TURN = 0.05, 2.0  # seconds
_VARIANTS = 50_000
_BUDGET = 1 << 31  # Tanner edges, from one start; a second or two


class CircuitDistance(NamedTuple):
    faults: list[Error]
    """The fewest that were found."""
    at_least: int


def circuit_distance(dem: stim.DetectorErrorModel, seconds: float, rng: np.random.Generator) -> CircuitDistance:
    """A herald tells where a fault may be, and is not counted as its detection."""
    listing = listing_of(dem)
    whole = summed(listing.errors)
    whole = whole.take(whole.probabilities > 0)
    is_kept = ~np.isin(whole.detectors, listing.heralds)
    sizes = np.bincount(whole.detector_owners[is_kept], minlength=len(whole.probabilities))
    if not whole.flips.any():
        raise InputError("no fault flips an observable, so the circuit has no distance; does it have noise?")
    errors = whole._replace(detector_counts=sizes, detectors=whole.detectors[is_kept])
    projection = projection_of(FaultModel(errors, listing.detectors))
    model = projection.model._replace(probabilities=np.full(len(projection.rates), _PRIOR))
    lightest, at_least = _lightest(model, listing.observables, seconds, rng)
    chosen = np.isin(np.arange(len(sizes)), projection.examples[lightest])
    return CircuitDistance(to_errors(whole.take(chosen)), at_least)


def _lightest(model: ComponentModel, observables: int, seconds: float, rng: np.random.Generator) -> tuple[Indices, int]:
    found = []
    with suppress(ValueError):  # there is none among the edges
        edges = to_model(errors_of(model), model.detectors, observables).shortest_graphlike_error()
        found.append(places_of(symptom_keys(mechanisms_of(edges), model.detectors), component_keys(model)))
    if found and ((model.ends[:, 2:] == model.detectors).all() or len(found[0]) == 1):
        return found[0], len(found[0])
    if not _has_an_operator(model):
        raise InputError("no set of faults flips an observable without a detector, so the distance is infinite")
    with announcing_compilation():
        batches, counts = searched(model, rng), _ruling_out(model, found.append)
        variants = Variants(model, np.ones(len(model.ends)))
        found += [*next(batches), *next(batches, [])]
    deadline, turn, at_least = time.monotonic() + seconds, _FIRST_TURN, 2
    with Progress("distance", seconds, "seconds") as progress:
        while (left := deadline - time.monotonic()) > 0 and (fewest := min(map(len, found), default=None)) != at_least:
            progress.reach(seconds - left, f"at least {at_least}" + (f", at most {fewest}" if fewest else ""))
            at_least = max([at_least, *_within(counts, min(turn, left / 2), lambda count: count == fewest)])
            if min(map(len, found), default=None) != at_least and (new := _within(batches, min(turn, left / 2))):
                found += itertools.chain.from_iterable(new)
                rows = variants(found, int(_VARIANTS * turn)) if found else np.zeros((0, 1), np.int32)
                found += [row[row != NONE] for row in rows[np.argsort((rows != NONE).sum(axis=1))[:1]]]
            turn = min(2 * turn, _LONGEST_TURN)
    if not found:
        raise ToricDistError(f"the distance is at least {at_least}, and no operator was found; allow more --time")
    return min(found, key=len), at_least


def _within(steps: Iterator[T], seconds: float, is_enough: Callable[[T], bool] = lambda _: False) -> list[T]:
    deadline, taken = time.monotonic() + seconds, []
    for step in steps:
        taken.append(step)
        if is_enough(step) or time.monotonic() > deadline:
            break
    return taken


def _ruling_out(model: ComponentModel, keep: Callable[[Indices], None]) -> Iterator[int]:
    """The fewest components that an operator can still have, after each step. It ends with one, or with its budget."""
    graph = hypergraph_of(model)
    for count in itertools.count(2):
        yield count
        for codewords, is_complete in codewords_of(graph, count, _BUDGET):
            if codewords:
                keep(codewords[0])
            if codewords or not is_complete:
                return
            yield count


def _has_an_operator(model: ComponentModel) -> bool:
    span = Subspace()
    for _, [(detectors, mask)] in errors_of(model):
        vector = sum(1 << detector for detector in detectors)
        if not span.add(vector, mask) and span.reduced(vector)[1] != mask:
            return True
    return False
