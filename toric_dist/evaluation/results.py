"""Counts of successes, with their error bars."""

import dataclasses
import math
from dataclasses import dataclass

from toric_dist.support.gaps import Gaps, tallied
from toric_dist.support.intervals import wilson

CUSTOM_COUNTS = ("fallbacks", "paired", "gained", "lost")


@dataclass(frozen=True, kw_only=True)
class Result:
    """How one decoder did at one point.

    Attributes:
        d, p, rounds: None where a circuit does not say.
        run: where several models are compared, the one that this decoder belongs to.
        qubits: those that a circuit uses.
        observables: a circuit's, which the rate a round needs. None where that is not known.
        noise: for a user's circuit, its file's name.
        family: what it shares with the circuits that differ from it only in d, p and rounds.
        shots, discards: those that were kept, and those that post-selection discarded.
        gaps: if asked for, `(gap, shots, failures)` for each gap. That is the decoder's odds of being right, in whole
            decibels.
        search: the search effort, for the decoders that take one; else 0.
        fallbacks: shots that the network did not clear, and matching decoded. They may be successes, except for
            `agent`.
        seconds: time spent decoding, after warm-up, summed over cores.
        paired, gained, lost: for the model, the shots that its control decoded too; and of those, the ones that only
            the model got right, and only the control.

    >>> Result(decoder="model", d=5, p=0.1, noise="depolarizing", shots=200, successes=180).success_rate
    0.9
    """

    decoder: str
    d: int | None
    p: float | None
    noise: str
    search: int = 0
    shots: int = 0
    successes: int = 0
    fallbacks: int = 0
    seconds: float = 0.0
    rounds: int | None = None
    paired: int = 0
    gained: int = 0
    lost: int = 0
    qubits: int | None = None
    run: str | None = None
    observables: int | None = None
    family: str | None = None
    discards: int = 0
    gaps: Gaps = ()

    @property
    def is_on_a_circuit(self) -> bool:
        """And not on the toric code with perfect measurements."""
        return self.rounds is not None or self.d is None or "=" in self.noise

    @property
    def drawn(self) -> int:
        return self.shots + self.discards

    @property
    def failures(self) -> int:
        return self.shots - self.successes

    @property
    def success_rate(self) -> float:
        return self.successes / self.shots if self.shots else math.nan

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% Wilson interval of the success rate."""
        return wilson(self.successes, self.shots)


def merged(result: Result, more: Result) -> Result:
    summed = ("shots", "discards", "successes", "seconds", *CUSTOM_COUNTS)
    counts = {name: getattr(result, name) + getattr(more, name) for name in summed}
    return dataclasses.replace(result, **counts, gaps=tallied([*result.gaps, *more.gaps]))


def label(result: Result) -> str:
    name = f"{result.decoder} (search {result.search})" if result.search else result.decoder
    return f"{result.run}: {name}" if result.run else name


def place_of(result: Result) -> str:
    is_named = result.d is None or result.p is None or "=" in result.noise
    place = result.noise if is_named else f"d={result.d}, p={result.p:g}"
    return f"{result.run}, {place}" if result.run else place
