"""The public decoders that `eval` sets beside ours, as their users run them.

On a circuit, there are `matching` and `correlated` from PyMatching, and these, whose extras are named in brackets:

- `belief-matching` runs 20 iterations (baselines).
- `bp-osd` and `bp-lsd` take the observables' basis alone, and run 30 serial iterations. OSD-CS of order 7, or LSD-0,
  follows (baselines).
- `relay-bp` takes that basis too, and the best of 5 solutions in 60 legs (relay).
- `tesseract` has a beam of 15 and 16 orders, and `tesseract-sparse` a beam of 5 and 2 orders (tesseract).
- `chromobius` has no settings (chromobius).
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import stim

from toric_dist.circuits.inputs.events import classes_of
from toric_dist.circuits.model.components import errors_of
from toric_dist.circuits.model.decomposition import as_edges
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.mechanisms import Component, from_errors, mechanisms_of, summed, to_errors, to_model
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Bits, Floats, Indices
from toric_dist.support.errors import InputError
from toric_dist.support.words import as_bytes, as_words, bits_at, class_of, word_of

Predictor = Callable[[Bits], Indices]
"""Bit-packed shots to their classes."""


class Peer(NamedTuple):
    build: Callable[..., Predictor]
    """From a problem, and any settings."""
    module: str = "pymatching"
    extra: str = ""
    """That installs the module."""
    method: int = 1
    """Raised whenever its settings change, so that rows of results never merge across that."""


def can_match(problem: ErrorModel) -> bool:
    """Whether PyMatching can be given this problem, however badly it may do."""
    return _suits_pymatching(problem.dem) or _in_edges(problem) is not None


@functools.lru_cache(1)
def _in_edges(problem: ErrorModel) -> stim.DetectorErrorModel | None:
    """Without the reference errors, and with the others as sums of edges. None if some are no such sums."""
    if problem.is_matchable:
        return to_model(errors_of(problem.components), problem.detectors, problem.observables)
    given = mechanisms_of(problem.dem)
    given = given._replace(probabilities=np.minimum(given.probabilities, 1 - given.probabilities))
    errors = [
        (probability, _folded(components))
        for probability, components in to_errors(given.take(summed(given).detector_counts > 0))
    ]
    edges = as_edges(from_errors(errors, given.words))
    return None if edges is None else to_model(to_errors(edges), problem.detectors, problem.observables)


def _folded(components: list[Component]) -> list[Component]:
    """The observables of components without a detector go to the first that has one."""
    (detectors, mask), *others = (component for component in components if component[0])
    return [(detectors, functools.reduce(operator.xor, (own for seen, own in components if not seen), mask)), *others]


def _suits_pymatching(model: stim.DetectorErrorModel) -> bool:
    mechanisms = mechanisms_of(model)
    sizes = mechanisms.detector_counts
    is_split = np.repeat(mechanisms.component_counts > 1, mechanisms.component_counts)
    return bool((sizes <= 2).all() and sizes[is_split].all() and (mechanisms.probabilities <= 0.5).all())


def _on_edges(build: Callable[..., Predictor], problem: ErrorModel, **settings: Any) -> Predictor:
    """A model that PyMatching would refuse or misread is given to the peer as we have decomposed it."""
    if _suits_pymatching(problem.dem):
        return build(problem.dem, **settings)
    if (model := _in_edges(problem)) is None:
        raise InputError(
            "this circuit cannot be matched; compare with tesseract, bp-osd, bp-lsd, relay-bp or chromobius"
        )
    predict = build(model, **settings)
    reference_events = as_bytes(problem.reference_events, problem.detectors)
    not_heralds = as_bytes(~word_of(problem.heralds.detectors, problem.detectors), problem.detectors)
    return lambda events: predict(events & not_heralds ^ reference_events) ^ class_of(problem.reference_flips)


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


def _tesseract(
    problem: ErrorModel, *, beam: int = 15, orders: int = 16, climbing: bool = True, **more: Any
) -> Predictor:
    """By default with the short beam of its paper."""
    from tesseract_decoder import tesseract, utils

    model = problem.dem
    det_orders = utils.build_det_orders(model, num_det_orders=orders)
    config = tesseract.TesseractConfig(dem=model, det_beam=beam, beam_climbing=climbing, det_orders=det_orders, **more)
    decoder = config.compile_decoder()
    return lambda events: classes_of(packed(decoder.decode_batch(unpacked(events, model.num_detectors).view(np.bool_))))


def _sparse_tesseract(problem: ErrorModel, **settings: Any) -> Predictor:
    """It keeps the errors of few detectors, and brings others back near a shot's events."""
    degree = 2 if problem.is_matchable else 3
    cheap: dict[str, Any] = {"beam": 5, "orders": 2, "sparsify_errors": True, "sparsify_base_degree": degree}
    return _tesseract(problem, **cheap | settings)


class _Matrix(NamedTuple):
    checks: Any
    priors: Floats
    classes: Indices
    detectors: Indices
    """Each check's number in a shot."""

    def predictor(self, correct: Callable[[Bits], Bits]) -> Predictor:
        """From a function of one syndrome."""

        def predict(events: Bits) -> Indices:
            corrections = map(correct, np.ascontiguousarray(bits_at(as_words(events), self.detectors)))
            return np.array([np.bitwise_xor.reduce(self.classes[own == 1]) for own in corrections], np.uint64)

        return predict


def _matrix_of(problem: ErrorModel, both_bases: bool) -> _Matrix:
    """Belief propagation is quicker on the observables' basis alone, and has fewer short loops to mislead it."""
    from scipy.sparse import csc_matrix

    is_kept = (problem.components.bases > 0) | (both_bases or not problem.components.bases.any())
    is_kept[problem.heralds.detectors] = True
    rows = np.where(is_kept, np.cumsum(is_kept) - 1, -1).tolist()
    priors: dict[Component, float] = {}
    for prior, [(detectors, mask)] in to_errors(summed(mechanisms_of(problem.dem))):
        symptoms = tuple(rows[each] for each in detectors if rows[each] >= 0), mask
        if symptoms[0] and prior:
            priors[symptoms] = prior + priors.get(symptoms, 0) * (1 - 2 * prior)
    errors = from_errors([(prior, [symptoms]) for symptoms, prior in priors.items()], problem.components.flips.shape[1])
    entries = (np.ones(len(errors.detectors), np.uint8), (errors.detectors, errors.detector_owners))
    checks = csc_matrix(entries, (is_kept.sum(), len(priors)))
    return _Matrix(checks, errors.probabilities, class_of(errors.flips), np.flatnonzero(is_kept))


def _ldpc(
    problem: ErrorModel,
    *,
    kind: str,
    iterations: int = 30,
    order: int = 0,
    messages: str = "product_sum",
    both_bases: bool = False,
) -> Predictor:
    import ldpc
    import ldpc.mod2

    matrix = _matrix_of(problem, both_bases)
    rows, columns = matrix.checks.shape
    if order > columns - rows:  # ldpc reads past its columns if the order exceeds those that are no pivots
        order = min(order, columns - ldpc.mod2.rank(matrix.checks))
    method = {f"{kind}_method": f"{kind}_cs" if order else f"{kind}_0", f"{kind}_order": order}
    decoder = {"osd": ldpc.BpOsdDecoder, "lsd": ldpc.BpLsdDecoder}[kind](
        matrix.checks,
        error_channel=matrix.priors.tolist(),
        max_iter=iterations,
        bp_method=messages,
        ms_scaling_factor=0.8,
        schedule="serial",
        **method,
    )
    return matrix.predictor(decoder.decode)


def _relay_bp(problem: ErrorModel, *, solutions: int = 5, legs: int = 60, both_bases: bool = False) -> Predictor:
    """By default with the settings of its own decoder for sinter."""
    from relay_bp import RelayDecoderF32

    matrix = _matrix_of(problem, both_bases)
    schedule = {"gamma0": 0.1, "pre_iter": 60, "set_max_iter": 60, "gamma_dist_interval": (-0.24, 0.66)}
    decoder = RelayDecoderF32(
        matrix.checks.tocsr(), error_priors=matrix.priors, num_sets=legs, stop_nconv=solutions, **schedule
    )
    return matrix.predictor(decoder.decode)


def _chromobius(problem: ErrorModel) -> Predictor:
    import chromobius

    try:
        decoder = chromobius.compile_decoder_for_dem(problem.dem)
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
    "bp-osd": Peer(functools.partial(_ldpc, kind="osd", order=7), "ldpc", "baselines", 2),
    "bp-lsd": Peer(functools.partial(_ldpc, kind="lsd"), "ldpc", "baselines", 2),
    "relay-bp": Peer(_relay_bp, "relay_bp", "relay"),
    "chromobius": Peer(_chromobius, "chromobius", "chromobius"),
}


def peer(name: str, problem: ErrorModel, **settings: Any) -> Predictor:
    """As for our own decoder, an error likelier than not is taken to have struck. Most peers would misread it."""
    if not has_likely_errors(problem):
        return PEERS[name].build(problem, **settings)
    given = mechanisms_of(problem.dem)
    lesser = given._replace(probabilities=np.minimum(given.probabilities, 1 - given.probabilities))
    struck = summed(given).take(given.probabilities > 0.5)
    events = as_bytes(word_of(struck.detectors, problem.detectors), problem.detectors)
    flips = class_of(np.bitwise_xor.reduce(struck.flips, axis=0, keepdims=True))
    errors = to_errors(lesser.take(lesser.probabilities > 0))
    dem = to_model(errors, problem.detectors, problem.observables, problem.dem.get_detector_coordinates())
    predict = PEERS[name].build(ErrorModel.of(dem), **settings)
    return lambda shots: predict(shots ^ events) ^ flips


def has_likely_errors(problem: ErrorModel) -> bool:
    return bool((problem.stated > 0.5).any())
