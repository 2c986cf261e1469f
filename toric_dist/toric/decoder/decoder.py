"""The decoder that users hold."""

import copy
import functools
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toric_dist.storage.run_folder import find_model
from toric_dist.storage.shots.arrays import as_array
from toric_dist.storage.shots.batches import require_plausible
from toric_dist.storage.shots.packing import packed
from toric_dist.support.arrays import Array, Bits, Floats
from toric_dist.support.errors import InputError
from toric_dist.support.outside import Trust
from toric_dist.support.progress import say
from toric_dist.support.schema import checked_effort, number
from toric_dist.toric.decoder.details import Details
from toric_dist.toric.decoder.renumbered import RenumberedDecoder
from toric_dist.toric.decoder.solving import Solving
from toric_dist.toric.decoder.syndromes import SyndromeLayout
from toric_dist.toric.lattice.geometry import checked_distance, to_bits
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.lattice.numbering import Matrices, matrices_of
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.model_file import load_model
from toric_dist.training.devices import pick_device


class Decoder:
    """A trained model at one code distance. Every correction that it returns clears its syndrome.

    A syndrome is 2d² bits, vertices and then plaquettes, flat or shaped (2, d, d).

    >>> import numpy as np, toric_dist
    >>> decoder = toric_dist.Decoder.load("depolarizing", d=5)
    >>> syndrome = np.zeros((2, 5, 5), bool)
    >>> syndrome[0, 0, 3] = syndrome[0, 1, 3] = True  # the two vertices of qubit [0, 0, 3]
    >>> x, z = decoder.decode(syndrome).reshape(2, 2, 5, 5)
    >>> np.argwhere(x).tolist(), np.argwhere(z).tolist()
    ([], [[0, 0, 3]])
    >>> decoder.predict_observables([syndrome]).tolist()
    [[1, 0, 0, 0]]
    """

    def __init__(self, q: QFunction, history: dict[str, Any], solving: Solving, unchecked: bool) -> None:
        """Not public: use `load`."""
        self._q = q
        self._history = history
        self._solving = solving
        self._unchecked = unchecked
        self._layout = SyndromeLayout(q.lattice.d)

    @classmethod
    def load(
        cls,
        model: str | os.PathLike[str] = "depolarizing",
        d: int | None = None,
        *,
        search: int = 0,
        p: float | None = None,
        noise: str | None = None,
        device: str = "cpu",
        unchecked: bool = False,
        trust: Trust = None,
    ) -> "Decoder":
        """Open a model.

        Args:
            model: a run folder, a model file, or a bundled model: `depolarizing`, `bit-flip`, `pure` or `rewards`.
            d: the code distance; by default the one that the model was trained at.
            search: the effort spent on finding the likeliest logical class; 0 is no search.
            p, noise: the noise under which the search weighs classes; by default the model's own.
            device: `cpu`, `cuda` or `auto`.
            unchecked: decode even a batch that is plainly numbered in another way.
            trust: for a model of your own network, the name of the module that it may import.
        """
        search = checked_effort(search)
        if not search and (p is not None or noise is not None):
            say("note: p and noise have no effect without search")
        loaded = load_model(find_model(model), pick_device(device), trust)
        spec = loaded.network.spec
        q = QFunction(loaded.network, spec.d if d is None else checked_distance(d))
        rate = spec.prior if p is None else number("p", p, 0, 1)
        return cls(q, loaded.history, Solving(q.lattice, q, search, Noise.named(noise or spec.noise), rate), unchecked)

    @staticmethod
    def from_checks(
        *,
        x_checks: Any = None,
        z_checks: Any = None,
        model: str | os.PathLike[str] | None = None,
        search: int = 0,
        p: float | None = None,
        noise: str | None = None,
        device: str = "cpu",
        unchecked: bool = False,
        trust: Trust = None,
    ) -> RenumberedDecoder:
        """A decoder for the toric code as these check matrices number it, dense or sparse. The rest is as in `load`.

        A syndrome is then the X checks followed by the Z checks, and a correction the X part followed by the Z part.
        With one matrix, they are its checks and one bit for each qubit, as in PyMatching.

        >>> import numpy as np
        >>> ring = np.eye(3) + np.roll(np.eye(3), 1, axis=1)
        >>> checks = np.hstack([np.kron(ring, np.eye(3)), np.kron(np.eye(3), ring.T)])
        >>> Decoder.from_checks(x_checks=checks).decode(checks[:, 7]).nonzero()[0].tolist()
        [7]
        """
        default = "bit-flip" if x_checks is None or z_checks is None else "depolarizing"
        load = functools.partial(
            Decoder.load,
            model or default,
            search=search,
            p=p,
            noise=noise,
            device=device,
            unchecked=unchecked,
            trust=trust,
        )
        return RenumberedDecoder(x_checks, z_checks, load)

    @property
    def matrices(self) -> Matrices:
        """`x_checks`, `z_checks`, `x_logicals` and `z_logicals`: sparse, in the order of syndromes and observables."""
        return matrices_of(self._q.lattice)

    @property
    def d(self) -> int:
        return self._q.lattice.d

    @property
    def noise(self) -> str:
        """The noise that the model was trained on."""
        return self._q.noise.name

    @property
    def history(self) -> dict[str, Any]:
        """The `settings` and `totals` of the run that trained the model, or the file it was imported from."""
        return copy.deepcopy(self._history)

    def decode(self, syndrome: ArrayLike) -> Bits:
        """One syndrome -> (4d²,)."""
        return np.asarray(self.decode_batch(self._one(syndrome))[0])

    def decode_batch(self, syndromes: ArrayLike) -> Bits:
        """(shots, 2d²) or (shots, 2, d, d) -> (shots, 4d²)."""
        return self.decode_details(syndromes).corrections

    def predict_observables(self, syndromes: ArrayLike) -> Bits:
        """(shots, 2d²) or (shots, 2, d, d) -> (shots, 4)."""
        return self.decode_details(syndromes).observables

    def decode_details(self, syndromes: ArrayLike) -> Details:
        """Corrections, observables, fallbacks and, with search, confidence: a named tuple of arrays.

        >>> decoder = Decoder.load(d=3, search=4, p=0.01)
        >>> bool(decoder.decode_details([[0] * 18]).confidence[0] > 0.99)
        True
        """
        bits = self._checked(syndromes)
        if not self._unchecked:
            require_plausible(packed(bits), lambda batch: self._layout.doubt(batch.rows))
        corrections, fallbacks, shares = self._solving(bits)
        confidence = shares[:, 0].copy() if self._solving.search else None
        return Details(to_bits(corrections), self._q.lattice.observables(corrections), fallbacks, confidence)

    def q_values(self, syndrome: ArrayLike) -> Floats:
        """One syndrome -> (3, 2, d, d): the value of X, Y and Z on each qubit, or -inf where it is not on offer.

        A `hindsight` model, as the default one is, gives advantages: the log odds that the flip is part of the error.

        >>> Decoder.load(d=5).q_values([0] * 50).shape
        (3, 2, 5, 5)
        """
        return self._q(self._checked(self._one(syndrome))).reshape(3, 2, self.d, self.d)

    def _checked(self, syndromes: ArrayLike) -> Bits:
        return self._layout.checked(self._layout.as_rows(as_array(syndromes, self._layout.width)))

    def _one(self, syndrome: ArrayLike) -> Array:
        layout = self._layout
        array = as_array(syndrome, layout.width)
        if array.shape == (1, layout.width):  # a row of a sparse matrix
            return array
        if array.shape not in layout.shapes:
            raise InputError(
                f"the shape is {array.shape}; {layout.because}, expected {' or '.join(map(str, layout.shapes))}"
            )
        return array[None]

    def __repr__(self) -> str:
        return f"<toric_dist.Decoder d={self.d} noise={self.noise} search={self._solving.search}>"
