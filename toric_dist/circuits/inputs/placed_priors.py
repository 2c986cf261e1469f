"""Priors that are given by a place in the circuit: a Pauli error at a tick, or the result of a measurement."""

import numbers
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import stim
from scipy.sparse import csr_array

from toric_dist.circuits.inputs.priors import as_numbers, first_improbable
from toric_dist.circuits.model.channels import Instruction, origins_in
from toric_dist.circuits.model.components import symptom_keys
from toric_dist.circuits.model.error_model import NEARLY_HALF
from toric_dist.circuits.model.mechanisms import Mechanisms
from toric_dist.support.arrays import places_of
from toric_dist.support.errors import InputError

Place: TypeAlias = int | tuple[str, int]
_PAULI = re.compile(r"[XYZ]\d{1,7}([* ][XYZ]\d{1,7})*")


class PlacedPriors:
    def __init__(self, circuit: stim.Circuit, errors: Mechanisms, places: Sequence[Place]) -> None:
        """`errors` are all of a shot's, each as one component."""
        found, owners = origins_in(_with_only(circuit, places).detector_error_model())
        columns = places_of(*(symptom_keys(own, circuit.num_detectors) for own in (found, errors)))
        for place in owners[columns < 0][:1]:
            raise InputError(
                f"no error of the model flips what {places[place]!r} does, so it has no prior to raise; "
                "give the circuit some noise there, however little"
            )
        self._columns = csr_array((np.ones(len(owners)), (owners, columns)), (len(places), len(errors.probabilities)))
        self._stated = errors.probabilities

    def __call__(self, probabilities: Any) -> csr_array:
        """(shots, places) -> (shots, errors). Each is one more independent cause of its error."""
        given = probabilities if hasattr(probabilities, "tocsr") else as_numbers(probabilities)
        if given.ndim != 2 or given.shape[1] != self._columns.shape[0]:
            raise InputError(
                f"the probabilities have the shape {given.shape}; expected (shots, {self._columns.shape[0]})"
            )
        given = csr_array(given, dtype=float, copy=True)
        if (wrong := first_improbable(given.data)) is not None:
            raise InputError(f"{given.data[wrong]:g} is no probability from 0 to 1")
        # Biases multiply. A logarithm's imaginary part keeps the sign of one that is likelier than not.
        biases = np.where(abs(1 - 2 * given.data) < 1 - 2 * NEARLY_HALF, 1 - 2 * NEARLY_HALF, 1 - 2 * given.data)
        priors = csr_array((np.log(biases + 0j), given.indices, given.indptr), given.shape) @ self._columns
        priors = csr_array(
            (0.5 + (self._stated[priors.indices] - 0.5) * np.exp(priors.data).real, priors.indices, priors.indptr),
            priors.shape,
        )
        priors.sort_indices()
        return priors


def _with_only(circuit: stim.Circuit, places: Sequence[Place]) -> stim.Circuit:
    """With no noise but an error at each place, whose number is its tag."""
    at_ticks, at_results = defaultdict(list), defaultdict(list)
    for number, place in enumerate(places):
        _require_within(circuit, place)
        if isinstance(place, tuple):
            at_ticks[place[1]].append(f"E[{number}](0.1) {place[0].replace('*', ' ')}")
        else:
            at_results[place].append(number)
    if twice := [result for result, own in at_results.items() if len(own) > 1]:
        raise InputError(f"measurement {twice[0]} is listed twice; give each once")
    lines, ticks, results = at_ticks[0], 0, 0
    for item in map(Instruction.read, str(circuit.flattened().without_noise()).splitlines()):
        for own in item.by_group() if item.is_measurement or item.name == "MPAD" else [item]:
            if own is not item:
                own = own._replace(tag=str(at_results[results][0]), arguments=(0.1,)) if results in at_results else own
                results += 1
            lines.append(str(own))
        if item.name == "TICK":
            ticks += 1
            lines += at_ticks[ticks]
    return stim.Circuit("\n".join(lines))


def _require_within(circuit: stim.Circuit, place: Any) -> None:
    if isinstance(place, numbers.Integral):
        number, limit, what = int(place), circuit.num_measurements, "measurements"
    elif (
        isinstance(place, tuple)
        and len(place) == 2
        and _PAULI.fullmatch(str(place[0]))
        and isinstance(place[1], numbers.Integral)
    ):
        number, limit, what = int(place[1]), circuit.num_ticks + 1, "ticks"
        if (qubit := max(map(int, re.findall(r"\d+", place[0])))) >= circuit.num_qubits:
            number, limit, what = qubit, circuit.num_qubits, "qubits"
    else:
        raise InputError(
            f"a place is a measurement's number, or a Pauli and a tick such as ('X3*Z5', 12); not {place!r}"
        )
    if not 0 <= number < limit:
        raise InputError(f"the place {place!r} is not in the circuit, whose {what} run from 0 to {limit - 1}")
