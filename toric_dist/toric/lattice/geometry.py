"""Qubits, checks and observables of the d x d toric code. docs/conventions.md draws the indexing."""

import functools

import numpy as np

from toric_dist.support.arrays import Bits, Flags, Indices, Paulis
from toric_dist.support.schema import number

MIN_D = 3
MAX_D = 63
X = 1
Z = 2
Y = X ^ Z
ACTION_PAULIS = np.array([X, Y, Z], np.uint8)
"""An axis of three Paulis is in this order, that of the actions. An axis of four is indexed by the Pauli itself."""
CLASSES = 16


def checked_distance(d: object) -> int:
    return int(number("d", d, MIN_D, MAX_D, whole=True))


class Lattice:
    """Index tables for one d. There are n = 2d² qubits and as many checks: vertices, then plaquettes.

    Action `k * n + q` applies X, Y or Z (k = 0, 1, 2) to qubit q.

    Attributes:
        checks_of: (n, 4), a qubit's two vertices, which see its Z part, then its two plaquettes, which see its X part.
        tanner_edges_of: (n, 4), where each check stands in `checks_of.ravel()`.
        qubits_of: (n, 4), the qubits of each check.
        cuts: (4, d), the qubits of each observable; the first two read Z parts and the last two X parts.
        shortest_loops: (2, 2d, d), the qubits of each shortest logical loop of X, and of Z.
        logicals: (16, n), for each logical class an error without a syndrome.
    """

    def __init__(self, d: int) -> None:
        self.d = d = checked_distance(d)
        self.n = 2 * d * d
        layer, row, column = np.indices((2, d, d)).reshape(3, -1)
        down = 1 - layer
        right = layer

        def check(plane: int, r: Indices, c: Indices) -> Indices:
            return (plane * d + r % d) * d + c % d

        vertices = check(0, row, column), check(0, row + down, column + right)
        plaquettes = check(1, row, column), check(1, row - right, column - down)
        self.checks_of = np.stack([*vertices, *plaquettes], axis=1)
        self.tanner_edges_of = np.argsort(self.checks_of, axis=None, kind="stable").reshape(self.n, 4)
        self.qubits_of = self.tanner_edges_of // 4

        qubit = np.arange(self.n).reshape(2, d, d)
        self.cuts = np.stack([qubit[0, 0, :], qubit[1, :, 0], qubit[0, :, 0], qubit[1, 0, :]])
        self.shortest_loops = np.array([[*qubit[0], *qubit[1].T], [*qubit[0].T, *qubit[1]]])
        self.logicals = np.zeros((CLASSES, self.n), np.uint8)
        for bit, (pauli, loop) in enumerate(zip((Z, Z, X, X), self.cuts[[2, 3, 0, 1]], strict=True)):
            self.logicals[np.ix_(np.arange(CLASSES) >> bit & 1 == 1, loop)] ^= pauli

    def syndromes(self, errors: Paulis) -> Bits:
        """(shots, n) -> (shots, n)."""
        products = np.bitwise_xor.reduce(errors.T.copy()[self.qubits_of.T])  # whole rows are quick to gather
        products[: self.n // 2] >>= 1
        return np.ascontiguousarray((products & 1).T)

    def observables(self, errors: Paulis) -> Bits:
        """(shots, n) -> (shots, 4)."""
        products = np.bitwise_xor.reduce(errors[:, self.cuts], axis=2)
        products[:, :2] >>= 1
        return np.ascontiguousarray(products & 1)

    def classes(self, errors: Paulis) -> Bits:
        """(shots, n) -> (shots,): the observables as one number, the first in bit 0."""
        return pack_class(self.observables(errors))

    def legal_actions(self, syndromes: Bits, x_only: bool = False) -> Flags:
        """(shots, n) -> (shots, 3n): the actions on qubits that touch a defect; or only X, beside a lit plaquette."""
        sides = self.checks_of.T[2:] if x_only else self.checks_of.T
        legal = np.tile(np.bitwise_or.reduce(syndromes.T.copy()[sides]).T.astype(bool, order="C"), 3)
        if x_only:
            legal[:, self.n :] = False
        return legal

    def flips(self, actions: Indices) -> Paulis:
        """(shots,) -> (shots, n): each action as an error."""
        errors = np.zeros((len(actions), self.n), np.uint8)
        errors[np.arange(len(actions)), actions % self.n] = ACTION_PAULIS[actions // self.n]
        return errors


@functools.cache
def lattice_of(d: int) -> Lattice:
    return Lattice(d)


def pack_class(observables: Bits) -> Bits:
    """(shots, 4) -> (shots,)."""
    return np.packbits(observables, axis=1, bitorder="little")[:, 0]


def to_bits(paulis: Paulis) -> Bits:
    """(shots, n) -> (shots, 2n): the X part, then the Z part."""
    return np.concatenate([paulis & 1, paulis >> 1], axis=1)


def to_paulis(bits: Bits) -> Paulis:
    """(shots, 2n) -> (shots, n)."""
    x, z = np.split(bits, 2, axis=1)
    return (x | z << 1).astype(np.uint8)
