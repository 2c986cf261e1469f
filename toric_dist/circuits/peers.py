"""The public decoders that `eval` sets beside ours, as their users run them."""

from collections.abc import Callable

import numpy as np
import pymatching
import stim

from toric_dist.circuits.errors.parts import errors_of
from toric_dist.circuits.errors.mechanisms import to_model
from toric_dist.circuits.errors.problem import Problem
from toric_dist.circuits.errors.words import as_bytes, class_of
from toric_dist.circuits.events import classes_of, packed, unpacked
from toric_dist.support.arrays import Bits, Indices

Predictor = Callable[[Bits], Indices]
"""Bit-packed shots to their classes."""


def peer(name: str, problem: Problem) -> Predictor:
    """A model that PyMatching would refuse or misread is given to the peer as we have decomposed it."""
    if _suits_pymatching(problem):
        return PEERS[name](problem.model)
    predict = PEERS[name](to_model(errors_of(problem.parts), problem.detectors, problem.observables))
    return lambda events: predict(events ^ as_bytes(problem.usual_events, problem.detectors)) ^ class_of(problem.usual_flips)


def _suits_pymatching(problem: Problem) -> bool:
    try:
        pymatching.Matching.from_detector_error_model(problem.model, enable_correlations=True)
    except ValueError:
        return False
    return True


def _matching(model: stim.DetectorErrorModel, *, correlated: bool = False) -> Predictor:
    graph = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)
    return lambda events: classes_of(
        graph.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True, enable_correlations=correlated)
    )


def _belief_matching(model: stim.DetectorErrorModel) -> Predictor:
    from beliefmatching import BeliefMatching

    decoder = BeliefMatching(model, max_bp_iters=20)
    return lambda events: classes_of(packed(decoder.decode_batch(unpacked(events, model.num_detectors))))


def _tesseract(model: stim.DetectorErrorModel) -> Predictor:
    """With the short beam of its paper."""
    from tesseract_decoder import tesseract, utils

    orders = utils.build_det_orders(model, num_det_orders=16)
    config = tesseract.TesseractConfig(dem=model, det_beam=15, beam_climbing=True, det_orders=orders)
    decoder = config.compile_decoder()
    return lambda events: classes_of(packed(decoder.decode_batch(unpacked(events, model.num_detectors).view(np.bool_))))


PEERS: dict[str, Callable[[stim.DetectorErrorModel], Predictor]] = {
    "matching": _matching,
    "correlated": lambda model: _matching(model, correlated=True),
    "belief-matching": _belief_matching,
    "tesseract": _tesseract,
}
