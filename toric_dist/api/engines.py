"""Which decoder a model and a circuit call for. The code-capacity toric circuit has a near-optimal one of its own."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.decoder import PieceDecoder
from toric_dist.circuits.errors.problem import Problem
from toric_dist.circuits.errors.source import CircuitLike, Source, digest_of, error_model_of, read_source
from toric_dist.circuits.events import classes_of, packed, unpacked
from toric_dist.circuits.model_file import BUNDLED, CircuitModel, load_circuit_model
from toric_dist.storage.run_folder import bundled_for, find_model
from toric_dist.support.arrays import Bits, Floats, Indices
from toric_dist.support.errors import InputError
from toric_dist.support.schema import checked_effort
from toric_dist.toric.decoder.recognition import Experiment, recognise
from toric_dist.training.devices import pick_device

Engine = Callable[[Bits], tuple[Indices, Floats]]
"""Bit-packed shots to their classes and confidences."""


class Choice(NamedTuple):
    path: Path
    model: CircuitModel
    given: Source | None
    source: Source
    """What is decoded, and sampled from: the circuit that was given, or the model's own error model."""
    problem: Problem
    code_capacity: Experiment | None
    """Set if no model was named, and the circuit is the toric code with perfect measurements."""

    def engine(self, search: int, device: str) -> Engine:
        search = checked_effort(search)
        if self.code_capacity:
            return _toric_engine(self.code_capacity, search, device)
        return self.piece_decoder(search, device)

    def piece_decoder(self, search: int, device: str) -> PieceDecoder:
        return PieceDecoder(self.problem, self.model.network.placed_on(pick_device(device)), search)

    def control(self, search: int) -> Callable[[Bits], Indices]:
        """The same decoder without its network."""
        if self.code_capacity:
            return _toric_control(self.code_capacity, search)
        return classes_only(PieceDecoder(self.problem, None, search))


def classes_only(engine: Engine) -> Callable[[Bits], Indices]:
    return lambda events: engine(events)[0]


def choose_model(model: str | os.PathLike[str] | None, circuit: CircuitLike | None) -> Choice:
    if model is None and circuit is None:
        raise InputError("name a model that was trained on a circuit, or a circuit, or both")
    path = find_model(BUNDLED if model is None else model)
    loaded = load_circuit_model(path)
    given = None if circuit is None else read_source(circuit)
    source = loaded.error_model if given is None or _is_fitted_to(loaded, given) else given
    if source is None:
        raise InputError(f"the model {model} was trained on many circuits, and holds none: name one with --circuit")
    problem = Problem(error_model_of(source))
    code_capacity = None
    if model is None:
        with suppress(InputError):
            code_capacity = recognise(problem.model)
    return Choice(path, loaded, given, source, problem, code_capacity)


def _is_fitted_to(model: CircuitModel, circuit: Source) -> bool:
    """A device's model knows better than the circuit that it started from, or than one which states no noise."""
    if not (recorded := model.history.get("recorded")) or model.error_model is None:
        return False
    is_ideal = isinstance(circuit, stim.Circuit) and circuit == circuit.without_noise()
    return recorded["circuit"] == digest_of(circuit) or (
        is_ideal and circuit.num_detectors == model.error_model.num_detectors
    )


def _toric_engine(experiment: Experiment, search: int, device: str) -> Engine:
    from toric_dist.toric.decoder.decoder import Decoder

    d, p, noise, detectors = experiment
    # Only its search gives a confidence, and the least effort costs next to nothing.
    decoder = Decoder.load(bundled_for(noise), d, search=max(1, search), p=p, noise=noise, device=device)

    def decode(events: Bits) -> tuple[Indices, Floats]:
        details = decoder.decode_details(unpacked(events, len(detectors))[:, detectors])
        assert details.confidence is not None
        return classes_of(packed(details.observables)), details.confidence

    return decode


def _toric_control(experiment: Experiment, search: int) -> Callable[[Bits], Indices]:
    from toric_dist.toric.decoder.baselines import DECODERS
    from toric_dist.toric.decoder.case import Case
    from toric_dist.toric.lattice.noise import Noise

    d, p, noise, detectors = experiment
    guess = DECODERS["bp-search"](Case(d, p, Noise.named(noise), search=max(1, search)))
    return lambda events: guess(np.ascontiguousarray(unpacked(events, len(detectors))[:, detectors])).classes
