"""An error model as a board. Its places are the model's components, and an action toggles one."""

import functools

import numpy as np
from scipy.sparse import csr_array

from toric_dist.agent.board import Board
from toric_dist.circuits.agent.cycles import wander
from toric_dist.circuits.model.components import NO_COMPONENT, ComponentModel
from toric_dist.circuits.model.cycles import short_cycles
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.support.arrays import Bits, Flags, Floats, Indices, Paulis
from toric_dist.support.errors import InputError

MAX_ERRORS = 200_000
_LEAST_ALONE = 0.02  # of a component's probability: one that never strikes alone must still be able to
_MOST_LIKELY = 0.49


class TannerBoard(Board):
    """A rate multiplies the stated noise.

    Attributes:
        matrix: (checks, n), the Tanner graph.
        priors: (n,), the chance that a component is flipped, by any error.
        alone: (n,), the chance that an error flips it and no other.
        partners: (n, n), the chance that an error flips the row's component with the column's, if that is flipped.
    """

    values = np.ones(1, np.uint8)
    sweeps = 16

    def __init__(self, model: ComponentModel) -> None:
        if len(model.probabilities) > MAX_ERRORS:
            raise InputError(f"this model has {len(model.probabilities):,} errors; an agent's limit is {MAX_ERRORS:,}")
        self._model = model
        self.n, self.checks, self.shape = len(model.ends), model.detectors, (model.detectors,)
        self.d = max(3, round(self.checks ** (1 / 3)))  # about right for a memory, and nothing hangs on it
        self.checks_of = model.ends.astype(np.int64)
        self.matrix = _incidence(model.ends, model.detectors, self.checks)
        self._parts = parts = _incidence(model.components, NO_COMPONENT, self.n)
        self._masks = model.masks
        self.priors = np.clip(parts @ model.probabilities, 1e-12, _MOST_LIKELY)
        lone = parts @ (model.probabilities * (parts.sum(axis=0) == 1))
        self.alone = np.clip(lone, _LEAST_ALONE * self.priors, _MOST_LIKELY)
        together = (parts.multiply(model.probabilities) @ parts.T).tocsr()
        together.setdiag(0)
        together.eliminate_zeros()
        self.partners = csr_array(together.multiply(1 / self.priors))

    @classmethod
    def of(cls, problem: ErrorModel, *, whole_errors: bool = False) -> "TannerBoard":
        """With `whole_errors`, the places are the errors themselves, in the order of the flattened model."""
        if len(problem.heralds.detectors):
            raise InputError("this circuit has heralds, which an agent cannot read; the circuit decoder does")
        if not problem.has_noise:
            raise InputError("the circuit has no noise that needs decoding; add some")
        if not whole_errors:
            return cls(problem.components)
        errors, sizes = problem.errors, problem.errors.detector_counts
        ends = np.full((len(sizes), sizes.max()), problem.detectors)
        ends[np.arange(ends.shape[1]) < sizes[:, None]] = errors.detectors
        own = np.arange(len(sizes))[:, None]
        return cls(
            problem.components._replace(ends=ends, flips=errors.flips, probabilities=problem.stated, components=own)
        )

    def syndromes(self, errors: Paulis) -> Bits:
        return np.ascontiguousarray((self.matrix @ errors.T).T & 1)

    def classes(self, errors: Paulis) -> Indices:
        return np.asarray(np.bitwise_xor.reduce(errors * self._masks, axis=1))

    def legal_actions(self, syndromes: Bits) -> Flags:
        return np.asarray(syndromes @ self.matrix > 0)

    def draw(self, rng: np.random.Generator, rates: Floats) -> Paulis:
        stated = self._model.probabilities
        struck = rng.random((len(stated), len(rates))) < stated[:, None] * rates
        return np.ascontiguousarray((self._parts @ struck.view(np.uint8)).T & 1)

    def draw_single(self, rng: np.random.Generator, shots: int) -> Paulis:
        weights = self._model.probabilities * ((self.matrix @ self._parts).sum(axis=0) > 0)
        return np.ascontiguousarray(
            self._parts[:, rng.choice(len(weights), shots, p=weights / weights.sum())].toarray().T
        )

    def averaged(self, flips: Paulis, sweeps: int, rng: np.random.Generator, made: Paulis | None = None) -> Floats:
        counts = np.zeros(flips.shape, np.float32)
        raised = self._raised_by
        seed = np.uint64(rng.integers(2**63))
        wander(
            flips,
            np.zeros_like(flips) if made is None else made,
            self._cycles,
            self.alone,
            raised.indptr,
            raised.indices,
            raised.data,
            sweeps,
            seed,
            counts,
        )
        return counts[:, None] / np.float32(sweeps)

    @functools.cached_property
    def _cycles(self) -> Indices:
        return short_cycles(self._model)

    @functools.cached_property
    def _raised_by(self) -> csr_array:
        return csr_array(self.partners.multiply(self.priors / self.alone).T)


def _incidence(lists: Indices, none: int, rows: int) -> csr_array:
    """A column for each list, with ones in the rows that it names."""
    columns, places = np.nonzero(lists != none)
    return csr_array((np.ones(len(columns), np.uint8), (lists[columns, places], columns)), shape=(rows, len(lists)))
