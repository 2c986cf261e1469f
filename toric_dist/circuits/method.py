"""What the methods of decoding have in common."""

from collections.abc import Callable

import numpy as np

from toric_dist.circuits.candidates.proposals import Proposals
from toric_dist.circuits.errors.evidence import Evidence
from toric_dist.circuits.errors.parts import NO_PART
from toric_dist.circuits.values.network import Valuer
from toric_dist.circuits.values.verdicts import Verdicts
from toric_dist.support.arrays import Indices


class Method:
    """Decodes one `PartModel`. Any number of threads may call it at once.

    Attributes:
        parts: the model's number of each part, in the method's own order, which evidence and verdicts use.
    """

    parts: Indices

    def __call__(self, evidence: Evidence, valuer: Valuer) -> Verdicts:
        raise NotImplementedError

    def first_guess(self, evidence: Evidence) -> Verdicts:
        """Cheap, and nearly always the same correction. Its doubts mean nothing."""
        raise NotImplementedError

    def close_calls(self, evidence: Evidence, valuer: Valuer) -> list[tuple[Indices, Proposals]]:
        """What the valuer is asked about on the way: blocks of proposals, each with the numbers of its shots."""
        raise NotImplementedError

    def prepared(self, evidence: Evidence) -> Callable[[Valuer], Verdicts]:
        """For decoding the same shots under many valuers."""
        return lambda valuer: self(evidence, valuer)

    def compile(self, valuer: Valuer) -> None:
        """Compile or load every kernel that decoding may need."""

    def numbered(self, parts: Indices) -> Indices:
        """The model's parts, or `NO_PART`, in the method's own numbers."""
        return np.asarray(np.append(np.argsort(self.parts), NO_PART)[parts])
