"""Every decoder that `eval` offers, behind one interface."""

import importlib.util
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from toric_dist.arrays import Bits
from toric_dist.decoding import matching, search
from toric_dist.decoding.decoder import Decoder
from toric_dist.errors import InputError, missing_extra, unknown_name
from toric_dist.lattice.forest import bp_forest
from toric_dist.lattice.geometry import Lattice, lattice_of, pack_class
from toric_dist.lattice.noise import Noise
from toric_dist.networks.spec import NetworkSpec

DEFAULT_DECODERS = ("model", "matching", "correlated", "bp-forest")
CONTROL_EFFORT = 16
"""That of `bp-search`, where no effort is stated."""
OPTIMAL_MAX_D = 13
_OPTIMAL_EFFORT = 80  # at d=9; the time that the ladder takes to mix grows about as d⁴


class Guesses(NamedTuple):
    classes: Bits
    fallbacks: int = 0


Guesser = Callable[[Bits], Guesses]


@dataclass(frozen=True)
class Case:
    """All that a decoder is told besides the syndromes."""

    d: int
    p: float
    noise: Noise
    model: Path | None = None
    search: int = 0
    device: str = "cpu"

    @property
    def lattice(self) -> Lattice:
        return lattice_of(self.d)


def _model(case: Case) -> Guesser:
    assert case.model
    decoder = Decoder.load(case.model, case.d, search=case.search, p=case.p, noise=case.noise.name, device=case.device)

    def guess(syndromes: Bits) -> Guesses:
        details = decoder.decode_details(syndromes)
        return Guesses(pack_class(details.observables), int(details.fallbacks.sum()))

    return guess


def _matching(case: Case) -> Guesser:
    graph = matching.matching_graph(case.lattice)
    return lambda syndromes: Guesses(pack_class(graph.decode_batch(syndromes)))


def _correlated(case: Case) -> Guesser:
    graph = matching.correlated_graph(case.lattice, case.noise, case.p)
    return lambda syndromes: Guesses(pack_class(graph.decode_batch(syndromes, enable_correlations=True)))


def _from_forest(case: Case, effort: int) -> Guesser:
    lattice, prior, odds = case.lattice, case.noise.odds(NetworkSpec.prior), case.noise.odds(case.p)

    def guess(syndromes: Bits) -> Guesses:
        corrections = bp_forest(lattice, syndromes, prior)
        if effort:
            corrections, _ = search.choose(lattice, corrections[:, None], odds, effort)
        return Guesses(lattice.classes(corrections))

    return guess


def _belief_matching(case: Case) -> Guesser:
    import stim
    from beliefmatching import BeliefMatching

    model = stim.DetectorErrorModel(matching.error_model(case.lattice, case.noise, case.p))
    decoder = BeliefMatching(model, max_bp_iters=20)
    return lambda syndromes: Guesses(pack_class(decoder.decode_batch(syndromes)))


def _bp_osd(case: Case) -> Guesser:
    import stim
    from beliefmatching import detector_error_model_to_check_matrices
    from ldpc import BpOsdDecoder

    model = stim.DetectorErrorModel(matching.error_model(case.lattice, case.noise, case.p))
    matrices = detector_error_model_to_check_matrices(model)
    decoder = BpOsdDecoder(
        matrices.check_matrix,
        error_channel=list(matrices.priors),
        max_iter=20,
        bp_method="product_sum",
        osd_method="osd_cs",
        osd_order=10,
    )

    def guess(syndromes: Bits) -> Guesses:
        errors = np.array([decoder.decode(syndrome) for syndrome in syndromes])
        return Guesses(pack_class((matrices.observables_matrix @ errors.T).T % 2))

    return guess


DECODERS: dict[str, Callable[[Case], Guesser]] = {
    "model": _model,
    "matching": _matching,
    "correlated": _correlated,
    "bp-forest": lambda case: _from_forest(case, 0),
    "bp-search": lambda case: _from_forest(case, case.search or CONTROL_EFFORT),
    "belief-matching": _belief_matching,
    "bp-osd": _bp_osd,
    "optimal": lambda case: _from_forest(case, round(_OPTIMAL_EFFORT * max(1, case.d / 9) ** 4)),
}


def require_available(names: Sequence[str], largest_d: int) -> None:
    if not names:
        raise InputError("name at least one decoder")
    for name in names:
        if name not in DECODERS:
            raise unknown_name("decoder", name, DECODERS)
        if name in ("belief-matching", "bp-osd") and not importlib.util.find_spec("beliefmatching"):
            raise missing_extra(f"the decoder {name}", "baselines")
        if name == "optimal" and largest_d > OPTIMAL_MAX_D:
            raise InputError(
                f"the decoder optimal is limited to d ≤ {OPTIMAL_MAX_D}: beyond, its chains do not mix in time"
            )
