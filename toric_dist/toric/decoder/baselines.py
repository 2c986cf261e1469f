"""Every decoder that `eval` offers, behind one interface.

On the toric code with perfect measurements, these stand beside `agent`, `model` and `control`:

- `matching` is PyMatching on X and Z apart, and `correlated` is its correlated matching.
- `bp-forest` is the hint: belief propagation at p=0.12 orders a spanning forest, which is then peeled.
- `bp-sums` and `bp-search` are the sums and the search, started from belief propagation. They are told p.
- `belief-matching` runs 20 iterations, and `bp-osd` adds OSD-CS of order 10 to as many. Both need the baselines extra.
- `optimal` estimates the likeliest class by replica exchange, and is tested against enumeration at d=3.
"""

import dataclasses
import importlib.util
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from toric_dist.support.arrays import Bits, Paulis
from toric_dist.support.errors import InputError, missing_extra, unknown_name
from toric_dist.toric.classical import matching
from toric_dist.toric.classical.exchange import bp_posterior, exchanged, likeliest
from toric_dist.toric.classical.forest import bp_forest
from toric_dist.toric.classical.tempering import class_shares
from toric_dist.toric.decoder import search
from toric_dist.toric.decoder.case import Case
from toric_dist.toric.decoder.decoder import Decoder
from toric_dist.toric.decoder.distance import within_distance
from toric_dist.toric.decoder.rollout import roll_out
from toric_dist.toric.decoder.solving import Solving
from toric_dist.toric.lattice.geometry import CLASSES, Lattice, pack_class
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.model_file import load_model
from toric_dist.toric.networks.spec import NetworkSpec, spec_in
from toric_dist.training.devices import pick_device

DEFAULT_DECODERS = ("model", "matching", "correlated", "bp-forest")
WITH_A_NETWORK = {"model", "agent"}
CONTROL_EFFORT = 16
"""That of `bp-search`, where no effort is stated."""
OPTIMAL_MAX_D = 13
_NO_CLASS = np.uint8(CLASSES)
_OPTIMAL_SWEEPS = 20_480  # at d=9; the time that the ladder takes to mix grows about as d⁴


class Guesses(NamedTuple):
    classes: Bits
    fallbacks: int = 0


Guesser = Callable[[Bits], Guesses]


def _model(case: Case) -> Guesser:
    assert case.model
    told: dict[str, Any] = {"p": case.p, "noise": case.noise.name} if case.search else {}
    decoder = Decoder.load(
        case.model, case.d, search=case.search, device=case.device, unchecked=True, trust=case.trust, **told
    )

    def guess(syndromes: Bits) -> Guesses:
        details = decoder.decode_details(syndromes)
        return Guesses(pack_class(details.observables), int(details.fallbacks.sum()))

    return guess


def _agent(case: Case) -> Guesser:
    """The model's network with no finish, no search and no fallback."""
    assert case.model
    q = QFunction(load_model(case.model, pick_device(case.device), case.trust).network, case.d)

    def guess(syndromes: Bits) -> Guesses:
        corrections, fallbacks, _ = roll_out(q, syndromes, alone=True)
        return Guesses(np.where(fallbacks, _NO_CLASS, case.lattice.classes(corrections)), int(fallbacks.sum()))

    return guess


def _matching(case: Case) -> Guesser:
    graph = matching.matching_graph(case.lattice)
    return lambda syndromes: Guesses(pack_class(graph.decode_batch(syndromes)))


def _correlated(case: Case) -> Guesser:
    graph = matching.correlated_graph(case.lattice, case.noise, case.p)
    return lambda syndromes: Guesses(pack_class(graph.decode_batch(syndromes, enable_correlations=True)))


def _bp_forest(case: Case) -> Guesser:
    lattice = case.lattice
    prior = case.noise.odds(NetworkSpec.prior)
    return lambda syndromes: Guesses(lattice.classes(bp_forest(lattice, syndromes, prior)))


def _bp_sums(case: Case, effort: int) -> Guesser:
    lattice = case.lattice
    odds = case.noise.odds(case.p)

    if effort:
        solving = Solving(lattice, None, effort, case.noise, case.p)
        return lambda syndromes: Guesses(lattice.classes(solving(syndromes).corrections))

    def guess(syndromes: Bits) -> Guesses:
        corrections = likeliest(lattice, exchanged(lattice, bp_posterior(lattice, syndromes, odds), odds))
        return _keeping_distance(lattice, case.noise, syndromes, corrections)

    return guess


def _keeping_distance(lattice: Lattice, noise: Noise, syndromes: Bits, corrections: Paulis) -> Guesses:
    return Guesses(lattice.classes(within_distance(lattice, noise, syndromes, corrections)))


def _control(case: Case) -> Guesser:
    """Exactly what the model does, less its network."""
    spec = spec_in(case.model) if case.model else NetworkSpec(inputs="hint", memory=0, finish="forest")
    if case.search:
        return _bp_sums(case, case.search)
    if spec.decodes_alone:  # every shot then falls back
        return _matching(case)
    lattice = case.lattice
    noise = Noise.named(spec.noise)
    odds = noise.odds(spec.prior)
    if spec.finish == "forest":
        return lambda syndromes: Guesses(lattice.classes(bp_forest(lattice, syndromes, odds)))
    if spec.objective != "hindsight":
        return lambda shots: _keeping_distance(
            lattice, noise, shots, search.finish_with_sums(lattice, shots, None, odds)
        )
    return _bp_sums(dataclasses.replace(case, noise=noise, p=spec.prior), 0)


def _optimal(case: Case) -> Guesser:
    lattice = case.lattice
    prior = case.noise.odds(NetworkSpec.prior)
    odds = case.noise.odds(case.p)
    sweeps = round(_OPTIMAL_SWEEPS * max(1, case.d / 9) ** 4)

    def guess(syndromes: Bits) -> Guesses:
        shares = class_shares(lattice, bp_forest(lattice, syndromes, prior), odds, sweeps)
        return Guesses(shares.argmax(axis=1).astype(np.uint8))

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
    "agent": _agent,
    "control": _control,
    "matching": _matching,
    "correlated": _correlated,
    "bp-forest": _bp_forest,
    "bp-sums": lambda case: _bp_sums(case, 0),
    "bp-search": lambda case: _bp_sums(case, case.search or CONTROL_EFFORT),
    "belief-matching": _belief_matching,
    "bp-osd": _bp_osd,
    "optimal": _optimal,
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
