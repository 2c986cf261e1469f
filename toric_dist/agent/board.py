"""What the decoding game is played on."""

import numpy as np

from toric_dist.support.arrays import Bits, Flags, Floats, Indices, Paulis
from toric_dist.support.compiled import kernel


class Board:
    """A hidden error lies on n places, and lights some checks. Action `k * n + q` applies `values[k]` to place q.

    On the toric code a place is a qubit, and its values are X, Y and Z. On a circuit it is an error, and its one value
    toggles it. Every array has a leading axis of shots.
    """

    n: int
    checks: int
    shape: tuple[int, ...]
    """Of a syndrome, as a user sees it."""
    d: int
    """The code's distance, or what stands in for it. It scales the patience of a rollout, and the cost of a failure."""
    sweeps: int
    """Over which a hidden error's labels are averaged."""
    values: Paulis
    checks_of: Indices
    """(n, most): each place's checks, and then `checks` to fill its row."""

    def syndromes(self, errors: Paulis) -> Bits:
        raise NotImplementedError

    def classes(self, errors: Paulis) -> Indices:
        """The observables as one number, which is 0 if none is flipped."""
        raise NotImplementedError

    def legal_actions(self, syndromes: Bits) -> Flags:
        """Those that touch a defect."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, rates: Floats) -> Paulis:
        """One error for each rate."""
        raise NotImplementedError

    def draw_single(self, rng: np.random.Generator, shots: int) -> Paulis:
        """Errors of one fault each."""
        raise NotImplementedError

    def averaged(self, flips: Paulis, sweeps: int, rng: np.random.Generator, made: Paulis | None = None) -> Floats:
        """(shots, values, n): each action's share among equivalent flips, the last of which replace `flips`.

        A board may weigh them by the flips that were `made` before.
        """
        raise NotImplementedError

    @property
    def actions(self) -> int:
        return len(self.values) * self.n

    def keep_legal(self, q: Floats, syndromes: Bits) -> None:
        """The others' Q-values become -inf."""
        _mask(q.reshape(-1), np.ascontiguousarray(self.legal_actions(syndromes)).reshape(-1))

    def flips(self, actions: Indices) -> Paulis:
        errors = np.zeros((len(actions), self.n), np.uint8)
        errors[np.arange(len(actions)), actions % self.n] = self.values[actions // self.n]
        return errors


@kernel
def _mask(q: Floats, is_legal: Flags) -> None:
    for k in range(len(q)):  # numpy branches here, and guesses half of them wrong
        q[k] = q[k] if is_legal[k] else -np.inf
