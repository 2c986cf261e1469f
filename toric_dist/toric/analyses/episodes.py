"""What a decoder does on its way: how many flips it makes, and each pass of one rollout."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from toric_dist.support.arrays import Bits, Floats, Indices, Paulis
from toric_dist.support.errors import InputError
from toric_dist.toric.classical.forest import bp_forest
from toric_dist.toric.classical.matching import matching_corrections
from toric_dist.toric.decoder.case import BLOCK, Case, errors_of
from toric_dist.toric.decoder.rollout import roll_out
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.model_file import load_model
from toric_dist.toric.networks.spec import NetworkSpec


def q_function(case: Case) -> QFunction:
    assert case.model
    return QFunction(load_model(case.model, trust=case.trust).network, case.d)


def episode_lengths(name: str, case: Case, shots: int, seed: int, advance: Callable[[int], None]) -> Indices:
    """How many shots took 0, 1, 2, ... flips. A baseline's flips are the weight of its correction."""
    lattice = case.lattice
    counts: Indices = np.zeros(0, np.int64)
    if name not in ("model", "matching", "bp-forest"):
        raise InputError(f"{name} predicts a class and makes no flips; choose from model, matching and bp-forest")
    q = q_function(case) if name == "model" else None
    for first in range(0, shots, BLOCK):
        syndromes = lattice.syndromes(errors_of(case, seed, first, min(shots, first + BLOCK)))
        if q:
            lengths = roll_out(q, syndromes).lengths
        elif name == "matching":
            lengths = np.count_nonzero(matching_corrections(lattice, syndromes), axis=1)
        else:
            lengths = np.count_nonzero(bp_forest(lattice, syndromes, case.noise.odds(NetworkSpec.prior)), axis=1)
        more = np.bincount(lengths, minlength=len(counts))
        counts = more + np.pad(counts, (0, len(more) - len(counts)))
        advance(len(syndromes))
    return counts


class Pass(NamedTuple):
    syndrome: Bits
    """(n,), before the flips."""
    q: Floats | None
    """(3, n); None where matching's correction replaces the network's."""
    flips: Paulis


def passes_of(q: QFunction, syndrome: Bits) -> list[Pass]:
    passes: list[Pass] = []
    left = syndrome[None].copy()

    def record(values: Floats | None, flips: Paulis) -> None:
        passes.append(Pass(left[0].copy(), None if values is None else values.reshape(3, -1), flips[0]))
        left[:] ^= q.lattice.syndromes(flips)

    if roll_out(q, syndrome[None], record).fallbacks[0]:
        made = np.bitwise_xor.reduce([np.zeros_like(syndrome), *(each.flips for each in passes)])
        record(None, made ^ matching_corrections(q.lattice, syndrome[None]))
    return passes
