"""The part of the errors that bears on a logical operator: what they flip in the observables' basis."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.analysis.faults import FaultModel
from toric_dist.circuits.model.bases import observed_detectors
from toric_dist.circuits.model.components import NO_COMPONENT, ComponentModel, symptom_keys
from toric_dist.circuits.model.mechanisms import Mechanisms
from toric_dist.support.arrays import Flags, Floats, Indices, ranges
from toric_dist.support.automorphisms import automorphisms

_MOST_SYMMETRIES = 128
_MOST_SYMMETRIC = 100_000  # components


class Projection(NamedTuple):
    """Errors with the same symptoms in that basis are one component. Some error is that component and nothing else."""

    model: ComponentModel
    """Each component is its own mechanism. One without detectors flips observables unseen."""
    rates: Floats
    """(components,): summed over their errors."""
    components: Indices
    """(errors,): each one's component, or `NO_COMPONENT`."""
    examples: Indices
    """(components,): the likeliest error that flips nothing else."""

    def symmetries(self) -> Indices:
        """(symmetries, components): permutations that keep the rates, and what flips no detector."""
        if len(self.rates) > _MOST_SYMMETRIC:
            return np.arange(len(self.rates))[None]
        checks = self.model.checks
        checks = checks[np.diff(checks.indptr) > 0]
        kinds = np.append(np.full(checks.shape[0], np.inf), np.log(self.rates).round(3))
        return np.asarray(automorphisms(checks, kinds, _MOST_SYMMETRIES)[:, checks.shape[0] :] - checks.shape[0])


def projection_of(faults: FaultModel) -> Projection:
    """Where a component never strikes alone, as under noise that is all Y, errors stay whole."""
    errors, everywhere = faults.errors, np.ones(faults.detectors, bool)
    is_seen = errors.detector_counts > 0
    observed = observed_detectors(errors.take(is_seen), faults.detectors) if is_seen.any() else everywhere
    projection = _onto(observed, faults)
    is_whole = (projection.model.ends != faults.detectors).sum(axis=1) == errors.detector_counts[projection.examples]
    return projection if is_whole.all() else _onto(everywhere, faults)


def _onto(observed: Flags, faults: FaultModel) -> Projection:
    errors, is_kept = faults.errors, observed[faults.errors.detectors]
    sizes = np.bincount(errors.detector_owners[is_kept], minlength=len(faults.rates))
    parts = Mechanisms(*errors[:3], sizes, errors.detectors[is_kept])
    keys = symptom_keys(parts, faults.detectors)
    order = np.lexsort((-faults.rates, errors.detector_counts, keys))
    order = order[keys[order] != 0]
    components = np.full(len(keys), NO_COMPONENT)
    _, firsts, components[order] = np.unique(keys[order], return_index=True, return_inverse=True)
    examples, rates = order[firsts], np.bincount(components[order], faults.rates[order]).astype(float)
    ends = np.full((len(examples), sizes.max(initial=2)), faults.detectors, np.int32)
    is_end = np.arange(ends.shape[1]) < sizes[examples, None]
    ends[is_end] = parts.detectors[ranges(parts.detector_starts[examples], sizes[examples])]
    model = ComponentModel(
        detectors=faults.detectors,
        observables=64 * errors.words,
        ends=ends,
        flips=errors.flips[examples],
        standings=np.zeros(len(ends), np.int8),
        probabilities=-np.expm1(-2 * rates) / 2,
        components=np.arange(len(ends))[:, None],
        bases=np.ones(faults.detectors, np.int64),
    )
    return Projection(model, rates, components, examples)
