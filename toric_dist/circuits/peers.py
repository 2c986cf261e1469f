"""The public decoders that `eval` sets beside ours, as their users run them."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import stim

from toric_dist.circuits.errors.decomposition import as_edges
from toric_dist.circuits.errors.mechanisms import Part, from_errors, mechanisms_of, summed, to_errors, to_model
from toric_dist.circuits.errors.parts import errors_of
from toric_dist.circuits.errors.problem import Problem
from toric_dist.circuits.errors.words import as_bytes, class_of
from toric_dist.circuits.events import classes_of
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Bits, Indices
from toric_dist.support.errors import InputError

Predictor = Callable[[Bits], Indices]
"""Bit-packed shots to their classes."""


class Peer(NamedTuple):
    build: Callable[..., Predictor]
    """From a problem, and any settings."""
    module: str = "pymatching"
    extra: str = ""
    """That installs the module."""


def can_match(problem: Problem) -> bool:
    """Whether PyMatching can be given this problem, however badly it may do."""
    return _suits_pymatching(problem.model) or _in_edges(problem) is not None


@functools.lru_cache(1)
def _in_edges(problem: Problem) -> stim.DetectorErrorModel | None:
    """Without the usual errors, and with the others as sums of edges. None if some are no such sums."""
    if problem.is_matchable:
        return to_model(errors_of(problem.parts), problem.detectors, problem.observables)
    given = mechanisms_of(problem.model)
    given = given._replace(chances=np.minimum(given.chances, 1 - given.chances))
    errors = [(chance, _folded(parts)) for chance, parts in to_errors(given.take(summed(given).detector_counts > 0))]
    edges = as_edges(from_errors(errors, given.words))
    return None if edges is None else to_model(to_errors(edges), problem.detectors, problem.observables)


def _folded(parts: list[Part]) -> list[Part]:
    """The observables of parts without a detector go to the first that has one."""
    (detectors, mask), *others = (part for part in parts if part[0])
    return [(detectors, functools.reduce(operator.xor, (own for seen, own in parts if not seen), mask)), *others]


def _suits_pymatching(model: stim.DetectorErrorModel) -> bool:
    mechanisms = mechanisms_of(model)
    sizes = mechanisms.detector_counts
    is_split = np.repeat(mechanisms.part_counts > 1, mechanisms.part_counts)
    return bool((sizes <= 2).all() and sizes[is_split].all() and (mechanisms.chances <= 0.5).all())


def _on_edges(build: Callable[..., Predictor], problem: Problem, **settings: Any) -> Predictor:
    """A model that PyMatching would refuse or misread is given to the peer as we have decomposed it."""
    if _suits_pymatching(problem.model):
        return build(problem.model, **settings)
    if (model := _in_edges(problem)) is None:
        raise InputError("this circuit cannot be matched; compare with tesseract, bp-osd, bp-lsd or chromobius")
    predict = build(model, **settings)
    usual_events = as_bytes(problem.usual_events, problem.detectors)
    return lambda events: predict(events ^ usual_events) ^ class_of(problem.usual_flips)


def _matching(model: stim.DetectorErrorModel, *, correlated: bool = False) -> Predictor:
    import pymatching

    graph = pymatching.Matching.from_detector_error_model(model, enable_correlations=correlated)
    return lambda events: classes_of(
        graph.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True, enable_correlations=correlated)
    )


def _belief_matching(model: stim.DetectorErrorModel, *, iterations: int = 20) -> Predictor:
    from beliefmatching import BeliefMatching

    decoder = BeliefMatching(model, max_bp_iters=iterations)
    return lambda events: classes_of(packed(decoder.decode_batch(unpacked(events, model.num_detectors))))


def _tesseract(problem: Problem, *, beam: int = 15, orders: int = 16, climbing: bool = True, **more: Any) -> Predictor:
    """By default with the short beam of its paper."""
    from tesseract_decoder import tesseract, utils

    model = problem.model
    det_orders = utils.build_det_orders(model, num_det_orders=orders)
    config = tesseract.TesseractConfig(dem=model, det_beam=beam, beam_climbing=climbing, det_orders=det_orders, **more)
    decoder = config.compile_decoder()
    return lambda events: classes_of(packed(decoder.decode_batch(unpacked(events, model.num_detectors).view(np.bool_))))


def _sparse_tesseract(problem: Problem, **settings: Any) -> Predictor:
    """It keeps the errors of few detectors, and brings others back near a shot's events."""
    degree = 2 if problem.is_matchable else 3
    cheap: dict[str, Any] = {"beam": 5, "orders": 2, "sparsify_errors": True, "sparsify_base_degree": degree}
    return _tesseract(problem, **cheap | settings)


def _ldpc(problem: Problem, *, kind: str, iterations: int = 30, order: int = 0) -> Predictor:
    import ldpc
    from scipy.sparse import csc_matrix

    chances: dict[Any, float] = {}
    for chance, [symptoms] in to_errors(summed(mechanisms_of(problem.model))):
        if symptoms[0] and chance:
            chances[symptoms] = chance + chances.get(symptoms, 0) * (1 - 2 * chance)
    errors = from_errors([(chance, [symptoms]) for symptoms, chance in chances.items()], problem.parts.flips.shape[1])
    entries = (np.ones(len(errors.detectors), np.uint8), (errors.detectors, errors.detector_owners))
    checks = csc_matrix(entries, (problem.detectors, len(chances)))
    method = {f"{kind}_method": f"{kind}_cs" if order else f"{kind}_0", f"{kind}_order": order}
    decoder = {"osd": ldpc.BpOsdDecoder, "lsd": ldpc.BpLsdDecoder}[kind](
        checks, error_channel=errors.chances.tolist(), max_iter=iterations, bp_method="product_sum", **method
    )
    classes = class_of(errors.flips)

    def predict(events: Bits) -> Indices:
        corrections = map(decoder.decode, unpacked(events, problem.detectors))
        return np.array([np.bitwise_xor.reduce(classes[correction == 1]) for correction in corrections], np.uint64)

    return predict


def _chromobius(problem: Problem) -> Predictor:
    import chromobius

    try:
        decoder = chromobius.compile_decoder_for_dem(problem.model)
    except ValueError as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"Chromobius takes colour codes whose detectors state their basis and colour: {cause}"
        ) from None
    return lambda events: classes_of(decoder.predict_obs_flips_from_dets_bit_packed(np.ascontiguousarray(events)))


PEERS = {
    "matching": Peer(functools.partial(_on_edges, _matching)),
    "correlated": Peer(functools.partial(_on_edges, _matching, correlated=True)),
    "belief-matching": Peer(functools.partial(_on_edges, _belief_matching), "beliefmatching", "baselines"),
    "tesseract": Peer(_tesseract, "tesseract_decoder", "tesseract"),
    "tesseract-sparse": Peer(_sparse_tesseract, "tesseract_decoder", "tesseract"),
    "bp-osd": Peer(functools.partial(_ldpc, kind="osd", order=7), "ldpc", "baselines"),
    "bp-lsd": Peer(functools.partial(_ldpc, kind="lsd"), "ldpc", "baselines"),
    "chromobius": Peer(_chromobius, "chromobius", "chromobius"),
}


def peer(name: str, problem: Problem, **settings: Any) -> Predictor:
    return PEERS[name].build(problem, **settings)
