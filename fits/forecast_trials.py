"""Every stage of the ensemble on the same shots of one generated code."""

import math
from typing import NamedTuple

import numpy as np
from codes import WITH_OWN_PRIORS, code_of

from toric_dist.circuits.analysis.faults import FaultModel
from toric_dist.circuits.generated.assortment import log_uniform
from toric_dist.circuits.inputs.shots import Changes, Shots
from toric_dist.circuits.model.components import NO_COMPONENT, ComponentModel, errors_of
from toric_dist.circuits.model.mechanisms import from_errors, summed
from toric_dist.circuits.solvers.ensemble.forecast import LAST_STAGE
from toric_dist.circuits.solvers.ensemble.solver import EnsembleSolver, with_classes
from toric_dist.circuits.solvers.weighing.network import control
from toric_dist.storage.shots.packing import packed
from toric_dist.support.arrays import Array, Flags, Floats, Indices
from toric_dist.support.words import as_words

_BATCH = 128
_SIEVES = (0, 2, LAST_STAGE)  # the stages after which easy shots are thinned out, and the last
_LEAST_SHARES = (0.02, 0.1)  # of those that go on
_UNDERSTATED = 0.25  # of the codes
_MOST_ERASED = 0.3  # of a code's bits. A circuit has two erasures for each fault.
_LARGE = 2500  # components


class Trial(NamedTuple):
    """Arrays are (stages, shots) unless stated. Easy shots are thinned out, and count for so many more."""

    family: str
    is_understated: bool
    """Whether the solver was told far lower noise than struck. Its shots are then those that are rare at low noise."""
    terms: Floats
    """Of its tolerances."""
    floor: float
    """The chance of a failure that no detector shows."""
    weights: Floats
    """0 for a stage that the shot was spared, which repeats the one before it."""
    signs: Array
    truth: Indices
    """(shots,)."""

    @property
    def known(self) -> Floats:
        return np.asarray(np.minimum(1, self.signs["known"] + self.floor))

    @property
    def is_wrong(self) -> Flags:
        return np.asarray(self.signs["chosen"] != self.truth)


def faults_of(model: ComponentModel) -> FaultModel:
    return FaultModel(summed(from_errors(errors_of(with_classes(model)), model.flips.shape[1])), model.detectors)


def trial_of(index: int, work: float) -> Trial:
    family, model, rng = code_of(index)
    is_understated = rng.random() < _UNDERSTATED
    told = model.probabilities * (log_uniform(rng, 0.02, 0.2) if is_understated else 1)
    solver, faults = EnsembleSolver(model._replace(probabilities=told), control, 0), faults_of(model)
    first, middle, last = (solver.proposer(np.full(stages, -math.inf)) for stages in _SIEVES)
    has_priors = family in WITH_OWN_PRIORS and not is_understated and rng.random() < 0.6
    work *= max(1, len(model.ends) / _LARGE) ** 0.7  # so that a large code is not left with a few hundred shots
    batches = []
    while work > 0:
        if has_priors:
            shots, truth = _with_own_priors(model, rng)
        else:
            events, truth = faults.shots_of(faults.draw(_BATCH, 1, rng))
            shots = Shots.plain(as_words(events))
        looks = first.trace(shots)
        kept, weights = _sifted(looks, truth, _LEAST_SHARES[0], rng)
        shots, truth = shots.take(kept), truth[kept]
        begun = middle.trace(shots)
        kept, more = _sifted(begun, truth, _LEAST_SHARES[1], rng)
        stages = np.arange(LAST_STAGE + 1)
        signs, weights = begun[:, stages.clip(max=_SIEVES[1])], weights[:, None] * (stages <= _SIEVES[1])
        signs[kept] = finished = last.trace(shots.take(kept))
        weights[kept, _SIEVES[1] + 1 :] = weights[kept, :1] * more[:, None]
        work -= sum(own["work"].sum() for own in (looks, begun, finished))
        batches.append((weights.T, signs.T, truth))
    columns = (np.concatenate(column, axis=-1) for column in zip(*batches, strict=True))
    return Trial(family, is_understated, solver.terms, solver.floor, *columns)


def _sifted(trace: Array, truth: Indices, least: float, rng: np.random.Generator) -> tuple[Indices, Floats]:
    """The shots that go on, and how many each stands for. All do that have been wrong, other than at first."""
    latest = trace[:, -2:]
    is_wrong = (latest["chosen"] != truth[:, None]).any(axis=1)
    shares = np.where(is_wrong, 1, np.minimum(1, least + np.sqrt(latest["known"][:, -1])))
    kept = np.flatnonzero(rng.random(len(shares)) < shares)
    return kept, 1 / shares[kept]


def _with_own_priors(model: ComponentModel, rng: np.random.Generator) -> tuple[Shots, Indices]:
    """Half of the shots have erasures, and half have uneven priors."""
    shape = (_BATCH, len(model.probabilities))
    most = _MOST_ERASED if model.bases.all() and model.probabilities.mean() > 0.005 else 2 * model.probabilities.mean()
    is_erased = rng.random(shape) < rng.uniform(0, most, (_BATCH, 1))
    erased = np.where(is_erased, 0.5, model.probabilities * rng.uniform(0.25, 1, (_BATCH, 1)))
    uneven = np.minimum(model.probabilities * rng.lognormal(0, 1, shape), 0.45)
    priors = np.where(rng.random((_BATCH, 1)) < 0.5, erased, uneven)
    owners, struck = np.nonzero(rng.random(shape) < priors)
    rows, places = np.nonzero(model.components[struck] != NO_COMPONENT)
    owners, components = owners[rows], model.components[struck[rows], places]
    events, classes = np.zeros((_BATCH, model.detectors + 1), np.uint8), np.zeros(_BATCH, np.uint64)
    np.bitwise_xor.at(events, (owners[:, None], model.ends[components]), 1)
    np.bitwise_xor.at(classes, owners, model.masks[components])
    every_shot, every_mechanism = np.nonzero(priors)
    changes = Changes.of(_BATCH, every_shot, every_mechanism, priors.ravel())
    return Shots(as_words(packed(events[:, :-1])), changes), classes
