"""Which of the samples so far still describe the device. A row's *signal* is the weighted sum over its sets."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from toric_dist.support.arrays import Flags, Floats, Indices

_CONVINCING = 25.0  # nats of evidence for a change, which is seven standard errors
_SUSPECT = 8.0  # the same, for another row at the same time
_BACKGROUND = 8.0  # counts, on the shorter side of a change
_CLEARLY = 3.0  # standard errors, by which a half-life must predict better
_AGE_OVER_SIZE = 3
_HALF_LIVES = 512 * 2.0 ** np.arange(24)
_MEDIAN_EVIDENCE = 0.2275  # where nothing has changed: half the median of chi squared


class When(NamedTuple):
    shot: int
    round: int | None = None


class Block(NamedTuple):
    first: int
    """The number of its first sample."""
    when: When
    samples: int
    counts: Floats
    """(sets,): the samples in which each was odd."""
    signals: Floats | None = None
    """(rows,): the mean over its samples, in units that make its variance equal to itself, as for a count."""

    def joined(self, later: "Block") -> "Block":
        return Block(self.first, self.when, self.samples + later.samples, self.counts + later.counts)


def thinned(blocks: list[Block], cuts: list[int]) -> list[Block]:
    """Their number grows only as the logarithm of the samples. One that begins at a cut joins none before it."""
    now, kept = blocks[-1].first + blocks[-1].samples, blocks[:1]
    for block in blocks[1:]:
        if (
            block.first not in cuts
            and _AGE_OVER_SIZE * (kept[-1].samples + block.samples) <= now - block.first - block.samples
        ):
            kept[-1] = kept[-1].joined(block)
        else:
            kept.append(block)
    return kept


def change_in(blocks: list[Block], since: Indices) -> tuple[Block, Flags] | None:
    """The first block after a change, and the rows that may have changed. Each row's samples count `since` its own."""
    samples, counts = _counted(blocks, since)
    before = samples.cumsum(axis=0)[:-1], counts.cumsum(axis=0)[:-1]
    evidence = _evidence(*before, samples.sum(axis=0) - before[0], counts.sum(axis=0) - before[1])
    if evidence.max(initial=0) < _CONVINCING:
        return None
    # Leakage, and noise that varies from shot to shot, make any two blocks differ by more than counts would.
    chance = _evidence(samples[:-1], counts[:-1], samples[1:], counts[1:])[samples[:-1] > 0]
    evidence /= max(1, np.median(chance) / _MEDIAN_EVIDENCE) if len(blocks) > 3 else 1
    cut = int(evidence.max(axis=1).argmax())
    return (blocks[cut + 1], evidence[cut] > _SUSPECT) if evidence.max() > _CONVINCING else None


def half_life_for(blocks: list[Block], since: Indices) -> float:
    """In samples."""
    samples, counts = _counted(blocks, since)
    middles = np.array([block.first + block.samples / 2 for block in blocks])
    held = np.arange(max(1, len(blocks) // 3), len(blocks))
    if len(held) < 2 * _CLEARLY:
        return np.inf
    half_lives, losses = [np.inf, *_HALF_LIVES[middles[-1] - middles[0] > 2 * _HALF_LIVES]], []
    variances = np.maximum(counts.sum(axis=0) / np.maximum(samples.sum(axis=0), 1), 1e-9)
    for half_life in half_lives:
        ages = (middles[held - 1, None] - middles).clip(0)
        weights = 0.5 ** (ages / half_life) * (np.arange(len(blocks)) < held[:, None])
        known = np.einsum("hb,br->hr", weights, samples)  # BLAS would keep its threads spinning while shots are decoded
        misses = counts[held] - samples[held] * np.einsum("hb,br->hr", weights, counts) / np.maximum(known, 1e-300)
        has_past = (samples[held - 1] > 0) & (samples[held] > 0)
        losses.append((has_past * misses**2 / np.maximum(samples[held], 1) / variances).sum(axis=1))
    excesses = np.array(losses) - min(losses, key=np.sum)
    scores = excesses.mean(axis=1) * len(held) ** 0.5 / np.maximum(excesses.std(axis=1, ddof=1), 1e-300)
    # Of those that are as good as the best, the longest has the smallest error bars.
    return float(
        max(own for own, score in zip(half_lives, scores, strict=True) if score <= (1 if own < np.inf else _CLEARLY))
    )


def _counted(blocks: list[Block], since: Indices) -> tuple[Floats, Floats]:
    """(blocks, rows) each: the samples, and their summed signals."""
    samples = np.array([block.samples * (block.first >= since) for block in blocks], float)
    return samples, samples * np.array([block.signals for block in blocks])


def _evidence(samples: Floats, counts: Floats, other_samples: Floats, other_counts: Floats) -> Floats:
    """The log likelihood that two Poisson counts gain by having a rate each.

    A rare error may count for several, so both get a background against which a few are no surprise.
    """
    background = _BACKGROUND / np.maximum(np.minimum(samples, other_samples), 1)
    sides = [
        (own, found.clip(0) + background * own) for own, found in ((samples, counts), (other_samples, other_counts))
    ]
    sides.append((samples + other_samples, sides[0][1] + sides[1][1]))
    one, other, both = (xlogy(found, found / np.maximum(own, 1)) for own, found in sides)
    return np.asarray(one + other - both)
