"""Recognise the toric code in a stim detector error model, or say why it is something else."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.errors import InputError
from toric_dist.toric.lattice.circuit import detector_coordinates
from toric_dist.toric.lattice.geometry import MAX_D, MIN_D, Lattice, lattice_of
from toric_dist.toric.lattice.symptoms import symptoms_of

if TYPE_CHECKING:
    import stim


class Experiment(NamedTuple):
    d: int
    p: float
    noise: str
    detectors: Indices
    """(n,): the detector that holds each bit of a syndrome."""


def recognise(dem: "stim.DetectorErrorModel") -> Experiment:
    d = math.isqrt(dem.num_detectors // 2)
    if dem.num_detectors != 2 * d * d or not MIN_D <= d <= MAX_D:
        raise _refusal(f"it has {dem.num_detectors} detectors, not 2d² with d from {MIN_D} to {MAX_D}")
    if dem.num_observables != 4:
        raise _refusal(f"it has {dem.num_observables} observables, not 4")
    detector_at = {tuple(place[:2]): detector for detector, place in dem.get_detector_coordinates().items()}
    places = [tuple(place) for place in detector_coordinates(d).tolist()]
    if missing := [place for place in places if place not in detector_at]:
        raise _refusal(f"no detector has the coordinates {missing[0]}")
    detectors = np.array([detector_at[place] for place in places])

    chances = _chances(dem, lattice_of(d), detectors)
    if not np.allclose(chances, chances[:, :1], rtol=1e-4, atol=0):
        raise _refusal("its error rates differ from qubit to qubit")
    # The model's X, Y and Z strike independently; two of them make the third.
    a = chances[:, 0]
    b = np.roll(chances[:, 0], 1)
    c = np.roll(chances[:, 0], 2)
    x, y, z = (a * (1 - b) * (1 - c) + (1 - a) * b * c).tolist()
    if math.isclose(x, y, rel_tol=1e-4):
        noise = "depolarizing" if math.isclose(x, z, rel_tol=1e-4) else f"biased:{z / (x + y + z)}"
    elif y == z == 0:
        noise = "bit-flip"
    else:
        raise _refusal("its noise is neither depolarizing, bit-flip nor biased towards Z")
    return Experiment(d, x + y + z, noise, detectors)


def _chances(dem: "stim.DetectorErrorModel", lattice: Lattice, detectors: Indices) -> Floats:
    """(3, n): the chance of X, Y and Z on each qubit. Every error must be one of those."""
    action_of: dict[frozenset[str], tuple[int, int]] = {}
    for qubit, (x, z) in enumerate(symptoms_of(lattice, detectors)):
        action_of |= {frozenset(x): (0, qubit), frozenset(x + z): (1, qubit), frozenset(z): (2, qubit)}
    chances = np.zeros((3, lattice.n))
    for instruction in dem.flattened():
        if instruction.type == "error" and (chance := instruction.args_copy()[0]):
            symptoms: frozenset[str] = frozenset()
            for target in instruction.targets_copy():
                symptoms ^= {str(target)} - {"^"}
            if symptoms not in action_of:
                raise _refusal(f"`{instruction}` is not X, Y or Z on one qubit, with the toric code's observables")
            chances[action_of[symptoms]] += chance * (1 - 2 * chances[action_of[symptoms]])
    return chances


def _refusal(reason: str) -> InputError:
    return InputError(
        f"a model for the toric code decodes only its code-capacity circuit, and not this one: {reason}. "
        "Leave the model out to take the bundled one for circuits"
    )
