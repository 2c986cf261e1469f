"""Every stage of the ensemble on the same shots of one generated code."""

import math
from typing import NamedTuple

import numpy as np
from codes import FAMILIES, PLAN, WITH_OWN_PRIORS

from toric_dist.circuits.analysis.faults import FaultModel
from toric_dist.circuits.generated.assortment import log_uniform
from toric_dist.circuits.inputs.shots import Changes, Shots
from toric_dist.circuits.model.components import ComponentModel, errors_of
from toric_dist.circuits.model.mechanisms import from_errors, summed
from toric_dist.circuits.solvers.ensemble.forecast import inputs_of
from toric_dist.circuits.solvers.ensemble.proposer import Effort
from toric_dist.circuits.solvers.ensemble.solver import EnsembleSolver
from toric_dist.circuits.solvers.weighing.choice import choose
from toric_dist.circuits.solvers.weighing.network import control
from toric_dist.storage.shots.packing import packed
from toric_dist.support.arrays import Array, Flags, Floats, Indices
from toric_dist.support.words import as_words

_STREAM = 0x666974
_BATCH = 512
_LEAST_SHARE = 0.01  # of the shots that the first stage gets right, to go through all stages
_UNDERSTATED = 0.25  # of the codes
_MOST_ERASED = 0.3  # of the bits
_OSD_ROUNDS = 4  # of the beliefs, which take as long as OSD. Work is counted and not timed, so that a fit repeats.
_LARGE = 2500  # components
_SPARSE = 6  # detectors of a component, beyond which the work is dearer than it is counted
_OVERHEAD = 200  # components


class Trial(NamedTuple):
    """Arrays are (stages, shots) unless stated. Easy shots are thinned out, and count for so many more."""

    family: str
    is_understated: bool
    """Whether the solver was told far lower noise than struck. Its shots are then those that are rare at low noise."""
    terms: Floats
    """Of its tolerances."""
    costs: Floats
    """(stages,): the work of a shot."""
    weights: Floats
    """(shots,)."""
    inputs: Floats
    """(stages, shots, inputs)."""
    known: Floats
    """The failure probability among the classes that were found, and those that no detector shows."""
    mistakes: Indices
    """How the chosen class differs from the true one."""

    @property
    def is_wrong(self) -> Flags:
        return np.asarray(self.mistakes != 0)


def trial_of(index: int, work: float) -> Trial:
    rng = np.random.default_rng([_STREAM, index])
    family = PLAN[index % len(PLAN)]
    model = FAMILIES[family](rng).components
    is_understated = rng.random() < _UNDERSTATED
    told = model.probabilities * (log_uniform(rng, 0.02, 0.2) if is_understated else 1)
    solver = EnsembleSolver(model._replace(probabilities=told), control, 0)
    solver.compile()
    faults = FaultModel(summed(from_errors(errors_of(model), model.flips.shape[1])), model.detectors)
    has_priors = family in WITH_OWN_PRIORS and not is_understated and rng.random() < 0.6

    costs = np.array(
        [own.members * (own.rounds + _OSD_ROUNDS) * (len(model.ends) + _OVERHEAD) for own in solver.efforts]
    )
    work *= max(1, len(model.ends) / _LARGE)  # so that a large code is not left with a few hundred shots
    work /= max(1, model.checks.nnz / len(model.ends) / _SPARSE)
    weights, rows = [], []
    while work > 0:
        if has_priors:
            shots, truth = _with_own_priors(model, rng)
        else:
            events, truth = faults.shots_of(faults.draw(_BATCH, 1, rng))
            shots = Shots.plain(as_words(events))
        chosen: Indices = np.arange(_BATCH)
        stages = []
        for stage, effort in enumerate(solver.efforts):
            stages.append(_stage(solver, model, shots, truth, chosen, effort))
            work -= costs[stage] * len(chosen)
            if not stage:
                _, known, mistakes = stages[0]
                shares = np.where(mistakes != 0, 1, np.minimum(1, _LEAST_SHARE + 0.5 * np.sqrt(known)))
                shares[0] = 1
                chosen = chosen[rng.random(_BATCH) < shares]
                stages[0] = tuple(column[chosen] for column in stages[0])
                weights.append(1 / shares[chosen])
        rows.append([np.stack(column) for column in zip(*stages, strict=True)])
    columns = (np.concatenate(column, axis=1) for column in zip(*rows, strict=True))
    return Trial(family, is_understated, solver.terms, costs, np.concatenate(weights), *columns)


def _stage(
    solver: EnsembleSolver, model: ComponentModel, shots: Shots, truth: Indices, chosen: Indices, effort: Effort
) -> tuple[Array, ...]:
    parts = []
    for block, signs in solver.propose(shots, chosen, effort):
        sure = block._replace(margins=block.margins + math.inf)
        result = choose(sure, control(block), np.zeros((len(model.ends), 1), np.uint64), np.zeros((len(signs), 0)))
        parts.append((inputs_of(block, signs, effort, solver.lightest), result.failure_probabilities, result.classes))
    inputs, known, classes = map(np.concatenate, zip(*parts, strict=True))
    return inputs, np.minimum(1, known + solver.floor), classes ^ truth[chosen]


def _with_own_priors(model: ComponentModel, rng: np.random.Generator) -> tuple[Shots, Indices]:
    """Half of the shots have erasures, and half have uneven priors. Each mechanism must be one component."""
    shape = (_BATCH, len(model.probabilities))
    is_erased = rng.random(shape) < rng.uniform(0, _MOST_ERASED, (_BATCH, 1))
    erased = np.where(is_erased, 0.5, model.probabilities * rng.uniform(0.25, 1, (_BATCH, 1)))
    uneven = np.minimum(model.probabilities * rng.lognormal(0, 1, shape), 0.45)
    priors = np.where(rng.random((_BATCH, 1)) < 0.5, erased, uneven)
    owners, struck = np.nonzero(rng.random(shape) < priors)
    components = model.components[struck, 0]
    events, classes = np.zeros((_BATCH, model.detectors + 1), np.uint8), np.zeros(_BATCH, np.uint64)
    np.bitwise_xor.at(events, (owners[:, None], model.ends[components]), 1)
    np.bitwise_xor.at(classes, owners, model.masks[components])
    every_shot, every_mechanism = np.nonzero(priors)
    changes = Changes.of(_BATCH, every_shot, every_mechanism, priors.ravel())
    return Shots(as_words(packed(events[:, :-1])), changes), classes
