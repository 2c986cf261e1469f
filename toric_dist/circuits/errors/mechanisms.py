"""A detector error model as flat arrays."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np
import stim

from toric_dist.circuits.errors.words import words_in, xor_by_owner
from toric_dist.support.arrays import Flags, Floats, Indices

Part: TypeAlias = tuple[tuple[int, ...], int]
"""Detectors in rising order, and a mask of observables."""
Error: TypeAlias = tuple[float, list[Part]]


class Mechanisms(NamedTuple):
    """Independent errors. Each has parts, which stim separates by `^`, and each part has detectors."""

    chances: Floats
    part_counts: Indices
    """Of each error."""
    flips: Indices
    """(parts, words): the observables that each part flips."""
    detector_counts: Indices
    """Of each part."""
    detectors: Indices

    @property
    def words(self) -> int:
        return int(self.flips.shape[1])

    @property
    def part_owners(self) -> Indices:
        """Each part's error."""
        return np.repeat(np.arange(len(self.chances)), self.part_counts)

    @property
    def detector_owners(self) -> Indices:
        """The part of each entry of `detectors`."""
        return np.repeat(np.arange(len(self.flips)), self.detector_counts)

    def take(self, errors: Flags) -> "Mechanisms":
        parts = np.repeat(errors, self.part_counts)
        detectors = self.detectors[np.repeat(parts, self.detector_counts)]
        return Mechanisms(
            self.chances[errors], self.part_counts[errors], self.flips[parts], self.detector_counts[parts], detectors
        )


def summed(mechanisms: Mechanisms) -> Mechanisms:
    """Each error as one part: the sum of those that it had."""
    errors = len(mechanisms.chances)
    span = int(mechanisms.detectors.max(initial=0)) + 1
    owners = mechanisms.part_owners[mechanisms.detector_owners]
    entries, counts = np.unique(owners * span + mechanisms.detectors, return_counts=True)
    owners, detectors = np.divmod(entries[counts % 2 == 1], span)
    flips = xor_by_owner(mechanisms.flips, mechanisms.part_counts)
    sizes = np.bincount(owners, minlength=errors)
    return Mechanisms(mechanisms.chances, np.ones(errors, np.int32), flips, sizes, detectors.astype(np.int32))


def mechanisms_of(model: stim.DetectorErrorModel) -> Mechanisms:
    """The body of a `repeat` is read once, and then tiled."""
    # stim's text is several times faster to walk than its objects.
    lines = iter(str(model.without_tags()).splitlines())
    return _read_block(lines, words_in(model.num_observables))[0]


def _read_block(lines: Iterator[str], words: int) -> tuple[Mechanisms, int]:
    """Up to the closing brace. Also returns how far the block shifts the detectors."""
    finished: list[Mechanisms] = []
    errors: list[Error] = []
    shift = 0
    for line in lines:
        line = line.strip()
        if line.startswith("error"):
            chance, _, targets = line.removeprefix("error(").partition(")")
            errors.append((float(chance), [_read_part(part, shift) for part in targets.split("^")]))
        elif line.startswith("shift_detectors"):
            shift += int(line.split()[-1])
        elif line.startswith("repeat"):
            repeats = int(line.split()[1])
            body, step = _read_block(lines, words)
            if len(body.chances):
                finished.append(_tiled(body, shift + step * np.arange(repeats)))
            shift += step * repeats
        elif line == "}":
            break
    return joined([*finished, from_errors(errors, words)]), shift


def _read_part(text: str, shift: int) -> Part:
    detectors: set[int] = set()
    mask = 0
    for target in text.split():
        if target[0] == "D":
            detectors ^= {int(target[1:]) + shift}
        else:
            mask ^= 1 << int(target[1:])
    return tuple(sorted(detectors)), mask


def _tiled(body: Mechanisms, shifts: Indices) -> Mechanisms:
    detectors = (shifts.astype(np.int32)[:, None] + body.detectors).ravel()
    return Mechanisms._make([*(np.concatenate([column] * len(shifts)) for column in body[:-1]), detectors])


def joined(blocks: list[Mechanisms]) -> Mechanisms:
    return Mechanisms._make(np.concatenate(columns) for columns in zip(*blocks, strict=True))


def from_errors(errors: list[Error], words: int = 1) -> Mechanisms:
    parts = [part for _, own in errors for part in own]
    flips = b"".join(mask.to_bytes(8 * words, "little") for _, mask in parts)
    return Mechanisms(
        chances=np.array([chance for chance, _ in errors], np.float64),
        part_counts=np.array([len(own) for _, own in errors], np.int32),
        flips=np.frombuffer(flips, "<u8").reshape(-1, words),
        detector_counts=np.array([len(detectors) for detectors, _ in parts], np.int32),
        detectors=np.array([detector for detectors, _ in parts for detector in detectors], np.int32),
    )


def as_integers(flips: Indices) -> list[int]:
    if flips.shape[1] == 1:
        return list(flips[:, 0].tolist())
    return [int.from_bytes(row.tobytes(), "little") for row in flips]


def to_errors(mechanisms: Mechanisms) -> list[Error]:
    detectors = iter(mechanisms.detectors.tolist())
    sizes = zip(mechanisms.detector_counts.tolist(), as_integers(mechanisms.flips), strict=True)
    parts = ((tuple(islice(detectors, count)), mask) for count, mask in sizes)
    counted = zip(mechanisms.chances.tolist(), mechanisms.part_counts.tolist(), strict=True)
    return [(chance, list(islice(parts, count))) for chance, count in counted]


def to_model(
    errors: list[Error], detectors: int, observables: int, coordinates: Mapping[int, list[float]] | None = None
) -> stim.DetectorErrorModel:
    lines = [f"error({chance!r}) {' ^ '.join(map(part_text, parts))}" for chance, parts in errors]
    # Declaring the last of each keeps the counts, even if no error touches it.
    for detector, place in {detectors - 1: [], **(coordinates or {})}.items():
        arguments = f"({', '.join(map(repr, place))})" if place else ""
        lines.append(f"detector{arguments} D{detector}")
    return stim.DetectorErrorModel("\n".join([*lines, f"logical_observable L{observables - 1}"]))


def part_text(part: Part) -> str:
    detectors, mask = part
    observables = [f"L{bit}" for bit in range(mask.bit_length()) if mask >> bit & 1]
    return " ".join([*(f"D{detector}" for detector in detectors), *observables])
