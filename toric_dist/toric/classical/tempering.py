"""The posterior over logical classes, by replica-exchange Monte Carlo (Hukushima and Nemoto, 1996).

Each shot has a ladder of chains, from the noise itself to a temperature at which whole logical loops flip easily.
Neighbouring rungs trade states, so the coldest visits each class as often as that class is probable.
"""

import math

import numpy as np

from toric_dist.support.arrays import Floats, Indices, Paulis
from toric_dist.support.compiled import kernel
from toric_dist.toric.classical.chains import UNIT, advance, costs_of, measure_energies, offer, sweep_stabilizers
from toric_dist.toric.lattice.geometry import CLASSES, Lattice, X, Z

_LANES = 256
_VECTOR = 32
_BURN_IN = 0.05
_STAGES = (0.1, 0.1, 0.25, 0.5)
"""Shares of the sweeps. After each stage, a shot stops if its two best classes are far enough apart."""
_DECISIVE = 25.0  # a lead, in visits, of this many square roots of the sweeps counted


def class_shares(lattice: Lattice, starts: Paulis, odds: Floats, sweeps: int) -> Floats:
    """(shots, n) -> (shots, 16): the chance of each class, among errors with the syndromes of `starts`."""
    costs = costs_of(odds)
    # On the top rung the likeliest flip costs so little that a loop of d of them is often accepted.
    hottest = min(1.0, 3.6 / lattice.d**0.5 * UNIT / max(1, int(costs[1:].min())))
    betas = np.geomspace(1, hottest, lattice.d + 1)
    ladders = np.repeat(starts[:, None], len(betas), axis=1)
    visits = np.zeros((len(ladders), CLASSES))
    undecided = np.arange(len(ladders))
    for stage, share in enumerate((_BURN_IN, *_STAGES)):
        for first in range(0, len(undecided), _LANES):
            shots = undecided[first : first + _LANES]
            ladders[shots], counts = _advance(lattice, ladders[shots], betas, costs, math.ceil(share * sweeps), stage)
            visits[shots] += counts * (stage > 0)
        runner_up, best = np.sort(visits[undecided], axis=1)[:, -2:].T
        undecided = undecided[best - runner_up <= _DECISIVE * np.sqrt(visits[undecided].sum(axis=1))]
    return np.asarray(visits / visits.sum(axis=1, keepdims=True))


def _advance(
    lattice: Lattice, ladders: Paulis, betas: Floats, costs: Indices, sweeps: int, seed: int
) -> tuple[Indices, Floats]:
    shots = len(ladders)
    lanes = shots + -shots % _VECTOR if shots > 2 else shots  # whole vectors are faster than a scalar remainder
    state = np.zeros((len(betas), lattice.n, lanes), np.int16)
    state[..., :shots] = ladders.transpose(1, 2, 0)
    x_loops, z_loops = lattice.shortest_loops
    visits = np.zeros((lanes, CLASSES))
    _temper(state, betas, lattice.qubits_of, x_loops, z_loops, lattice.cuts, costs, sweeps, np.uint64(seed), visits)
    return state[..., :shots].transpose(2, 0, 1), visits[:shots]


@kernel
def _temper(
    ladder: Indices,
    betas: Floats,
    qubits_of: Indices,
    x_loops: Indices,
    z_loops: Indices,
    cuts: Indices,
    costs: Indices,
    sweeps: int,
    seed: np.uint64,
    visits: Floats,
) -> None:
    rungs, _, lanes = ladder.shape
    work = np.empty(lanes, np.int16)
    energies = np.empty((rungs, lanes), np.int32)
    for sweep in range(sweeps):
        for rung in range(rungs):
            seed = sweep_stabilizers(ladder[rung], qubits_of, costs, betas[rung], seed, work)
            if rung >= rungs // 2:
                seed = offer(ladder[rung], x_loops, X, costs, betas[rung], seed, work)
                seed = offer(ladder[rung], z_loops, Z, costs, betas[rung], seed, work)
            measure_energies(ladder[rung], costs, energies[rung])
        for rung in range(sweep % 2, rungs - 1, 2):
            seed = advance(seed)
            allowed = -UNIT * np.log(((seed >> np.uint64(32)) + 0.5) / 2**32)
            for lane in range(lanes):
                gain = (betas[rung] - betas[rung + 1]) * (energies[rung + 1, lane] - energies[rung, lane])
                work[lane] = 3 * (gain < allowed)
            _trade(ladder[rung], ladder[rung + 1], work)
        _count_classes(ladder[0], cuts, work, visits)


@kernel
def _trade(colder: Indices, hotter: Indices, masks: Indices) -> None:
    for q in range(len(colder)):
        a = colder[q]
        b = hotter[q]
        for lane in range(len(masks)):
            difference = (a[lane] ^ b[lane]) & masks[lane]
            a[lane] ^= difference
            b[lane] ^= difference


@kernel
def _count_classes(state: Indices, cuts: Indices, classes: Indices, visits: Floats) -> None:
    classes[:] = 0
    for bit in range(4):
        part = Z if bit < 2 else X
        for q in cuts[bit]:
            for lane in range(len(classes)):
                classes[lane] ^= (state[q, lane] & part != 0) << bit
    for lane in range(len(classes)):
        visits[lane, classes[lane]] += 1
