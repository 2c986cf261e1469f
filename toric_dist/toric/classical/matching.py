"""Minimum-weight perfect matching, by PyMatching: a baseline, and the fallback when a network does not finish."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pymatching
from scipy.sparse import csc_matrix

from toric_dist.support.arrays import Bits, Paulis
from toric_dist.toric.lattice.geometry import Lattice, X, Y, Z, lattice_of, to_paulis
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.lattice.symptoms import symptoms_of


def check_matrix(lattice: Lattice) -> csc_matrix:
    """(n, 2n): the checks that each bit of an error lights, the X part first."""
    rows = np.concatenate([lattice.checks_of[:, 2:], lattice.checks_of[:, :2]]).ravel()
    return csc_matrix((np.ones(len(rows), np.uint8), (rows, np.arange(len(rows)) // 2)))


def observable_matrix(lattice: Lattice) -> csc_matrix:
    """(4, 2n): the observables that each bit of an error flips."""
    columns = (lattice.cuts + lattice.n * np.array([[1], [1], [0], [0]])).ravel()
    rows = np.arange(len(columns)) // lattice.d
    return csc_matrix((np.ones(len(rows), np.uint8), (rows, columns)), shape=(4, 2 * lattice.n))


def matching_corrections(lattice: Lattice, syndromes: Bits) -> Paulis:
    return to_paulis(_correcting_graph(lattice.d).decode_batch(syndromes))


@functools.cache
def _correcting_graph(d: int) -> pymatching.Matching:
    return pymatching.Matching.from_check_matrix(check_matrix(lattice_of(d)))


def matching_graph(lattice: Lattice) -> pymatching.Matching:
    """Predicts the observables alone, which is PyMatching's fastest way."""
    return pymatching.Matching.from_check_matrix(check_matrix(lattice), faults_matrix=observable_matrix(lattice))


def correlated_graph(lattice: Lattice, noise: Noise, p: float) -> pymatching.Matching:
    with tempfile.TemporaryDirectory() as folder:  # PyMatching reads a file itself, but an object only from stim
        path = Path(folder, "code.dem")
        path.write_text(error_model(lattice, noise, p))
        return pymatching.Matching.from_detector_error_model_file(str(path), enable_correlations=True)


def error_model(lattice: Lattice, noise: Noise, p: float) -> str:
    """The noise as a stim detector error model, with Y decomposed into its X and Z."""
    odds = noise.odds(min(p, 0.4)).astype(np.float64)  # correlated matching takes no edge likelier than a half
    chances = odds / odds.sum()
    lines = []
    for of_x, of_z in symptoms_of(lattice, np.arange(lattice.n)):
        x = " ".join(of_x)
        z = " ".join(of_z)
        lines += [f"error({chances[X]}) {x}", f"error({chances[Z]}) {z}", f"error({chances[Y]}) {x} ^ {z}"]
    return "\n".join(lines)
