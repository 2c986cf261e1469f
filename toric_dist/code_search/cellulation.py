"""Surface codes as cellulations of the torus: qubits on the edges, X checks on the vertices, Z checks on the faces."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from toric_dist.support.arrays import Bits, Indices

MIN_DEGREE = 3
MAX_DEGREE = 8
START_SIDE = 3
START_QUBITS = 2 * START_SIDE**2

Move = tuple[bool, int, int, int]
"""Whether a face is split rather than a vertex; which; and at which two of its corners. The cut is the new qubit."""


@dataclass(frozen=True)
class Graph:
    """The lattice or its dual. Edge e has two darts: 2e at its tail, and 2e + 1 at its head."""

    cells: tuple[tuple[int, ...], ...]
    """The darts at each node, in cyclic order."""
    windings: tuple[tuple[int, int], ...]
    """How often each edge crosses the torus's two seams, from tail to head. Around a face they sum to zero."""

    @functools.cached_property
    def ends(self) -> Indices:
        """(edges, 2): the tail's node and the head's."""
        nodes = [0] * (2 * len(self.windings))
        for node, darts in enumerate(self.cells):
            for dart in darts:
                nodes[dart] = node
        return np.array(nodes).reshape(-1, 2)

    @property
    def checks(self) -> Bits:
        """(nodes, edges)."""
        return np.asarray((self.ends == np.arange(len(self.cells))[:, None, None]).sum(axis=2) % 2, np.uint8)

    @property
    def seams(self) -> Bits:
        """(2, edges). A loop is a logical operator if it meets either an odd number of times."""
        return np.asarray(np.array(self.windings).T % 2, np.uint8)


@dataclass(frozen=True)
class Cellulation:
    """Walking a face, dart d is followed by the dart after d ^ 1 at its vertex; and the same with the two swapped."""

    vertices: Graph
    """Z errors are its edges."""
    faces: Graph
    """X errors are its edges."""

    @property
    def qubits(self) -> int:
        return len(self.vertices.windings)

    def dual(self) -> "Cellulation":
        return Cellulation(self.faces, self.vertices)

    @functools.cached_property
    def moves(self) -> list[Move]:
        """Those that keep every degree from 3 to 8 and make no double edge."""
        return [*self._vertex_splits(dual=False), *self.dual()._vertex_splits(dual=True)]

    def _vertex_splits(self, *, dual: bool) -> list[Move]:
        face_of = self.faces.ends.ravel().tolist()
        joined = {(face_of[dart], face_of[dart ^ 1]) for dart in range(len(face_of))}
        roomy = [len(darts) < MAX_DEGREE for darts in self.faces.cells]
        return [
            (dual, vertex, i, j)
            for vertex, darts in enumerate(self.vertices.cells)
            for i, j in _cuts(len(darts))
            if (a := face_of[darts[i]]) != (b := face_of[darts[j]]) and roomy[a] and roomy[b] and (a, b) not in joined
        ]

    def after(self, move: Move) -> "Cellulation":
        """Qubits, vertices and faces keep their numbers; of a split cell, the part from the first corner on does."""
        dual, cell, first, second = move
        if dual:
            return self.dual().after((False, cell, first, second)).dual()
        darts = self.vertices.cells[cell]
        tail = 2 * self.qubits
        head = 2 * self.qubits + 1
        kept = darts[first:second]
        parted = darts[second:] + darts[:first]
        vertices = [*self.vertices.cells, (*parted, head)]
        faces = list(self.faces.cells)
        vertices[cell] = (*kept, tail)
        for new, following in ((tail, darts[second]), (head, darts[first])):
            face = self.faces.ends.flat[following]
            at = faces[face].index(following)
            faces[face] = (*faces[face][:at], new, *faces[face][at:])
        # The new edge crosses no seam; its dual must close the loop around the kept vertex.
        down, right = (sum(self.faces.windings[dart >> 1][k] * (2 * (dart & 1) - 1) for dart in kept) for k in (0, 1))
        return Cellulation(
            Graph(tuple(vertices), (*self.vertices.windings, (0, 0))),
            Graph(tuple(faces), (*self.faces.windings, (down, right))),
        )

    def matrices(self) -> dict[str, Bits]:
        """Logical X number k anticommutes with logical Z number k alone."""
        return {
            "hx": self.vertices.checks,
            "hz": self.faces.checks,
            "logical_x": self.vertices.seams,
            "logical_z": self.faces.seams[::-1],
        }


@functools.cache
def _cuts(degree: int) -> list[tuple[int, int]]:
    least = MIN_DEGREE - 1
    return [(i, j) for i, j in itertools.combinations(range(degree), 2) if least <= j - i <= degree - least]


@functools.cache
def square(side: int = START_SIDE) -> Cellulation:
    """The toric code, numbered as in docs/conventions.md."""
    sites = list(itertools.product(range(side), repeat=2))

    def down(r: int, c: int) -> int:
        return 2 * (r % side * side + c % side)

    def right(r: int, c: int) -> int:
        return down(r, c) + 2 * len(sites)

    last = side - 1
    vertices = Graph(
        tuple((right(r, c), down(r, c), right(r, c - 1) + 1, down(r - 1, c) + 1) for r, c in sites),
        (*((int(r == last), 0) for r, _ in sites), *((0, int(c == last)) for _, c in sites)),
    )
    faces = Graph(
        tuple((down(r, c), right(r + 1, c), down(r, c + 1) + 1, right(r, c) + 1) for r, c in sites),
        (*((0, -int(c == 0)) for _, c in sites), *((int(r == 0), 0) for r, _ in sites)),
    )
    return Cellulation(vertices, faces)


Path = tuple[int, ...]
"""A code, as the index into `moves` of each move from the start."""


@functools.lru_cache(4096)
def code_at(path: Path) -> Cellulation:
    if not path:
        return square()
    parent = code_at(path[:-1])
    return parent.after(parent.moves[path[-1]])
