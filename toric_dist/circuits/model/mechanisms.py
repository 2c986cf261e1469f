"""A detector error model as flat arrays."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np
import stim

from toric_dist.support.arrays import Flags, Floats, Indices, ranges
from toric_dist.support.words import words_in, xor_by_owner

NEGLIGIBLE = 1e-10
"""The probability of an error that is in the model only so that a shot can raise it."""
HERALD_TAG = "herald"

Component: TypeAlias = tuple[tuple[int, ...], int]
"""Detectors in rising order, and a mask of observables."""
Error: TypeAlias = tuple[float, list[Component]]


class Mechanisms(NamedTuple):
    """Independent errors. Each has components, which stim separates by `^`, and each component has detectors."""

    probabilities: Floats
    component_counts: Indices
    """Of each error."""
    flips: Indices
    """(components, words): the observables that each component flips."""
    detector_counts: Indices
    """Of each component."""
    detectors: Indices

    @property
    def words(self) -> int:
        return int(self.flips.shape[1])

    @property
    def component_owners(self) -> Indices:
        """Each component's error."""
        return np.repeat(np.arange(len(self.probabilities)), self.component_counts)

    @property
    def detector_owners(self) -> Indices:
        """The component of each entry of `detectors`."""
        return np.repeat(np.arange(len(self.flips)), self.detector_counts)

    @property
    def detector_starts(self) -> Indices:
        """(components + 1,): where each one's detectors lie."""
        return np.append(0, np.cumsum(self.detector_counts, dtype=np.int64))

    @property
    def first_detectors(self) -> Indices:
        """(components,); -1 for one that has none."""
        return np.where(self.detector_counts > 0, np.append(self.detectors, 0)[self.detector_starts[:-1]], -1)

    def take(self, errors: Flags) -> "Mechanisms":
        components = np.repeat(errors, self.component_counts)
        detectors = self.detectors[np.repeat(components, self.detector_counts)]
        return Mechanisms(
            self.probabilities[errors],
            self.component_counts[errors],
            self.flips[components],
            self.detector_counts[components],
            detectors,
        )

    def sorted(self) -> "Mechanisms":
        """For errors of one component each: by their first detectors, after any that have none."""
        starts, counts = self.detector_starts[:-1], self.detector_counts
        order = np.argsort(self.first_detectors, kind="stable")
        return Mechanisms._make(
            [*(column[order] for column in self[:-1]), self.detectors[ranges(starts[order], counts[order])]]
        )


class Listing(NamedTuple):
    """A model as its user wrote it. The errors are in the order of `DetectorErrorModel.flattened`."""

    errors: Mechanisms
    offsets: Indices
    """(errors,): how far the detectors had been shifted where each was written."""
    heralds: Indices
    """The detectors that are declared to be heralds."""
    detectors: int = 0
    observables: int = 0


def summed(mechanisms: Mechanisms) -> Mechanisms:
    """Each error as one component: the sum of those that it had."""
    errors = len(mechanisms.probabilities)
    span = int(mechanisms.detectors.max(initial=0)) + 1
    owners = mechanisms.component_owners[mechanisms.detector_owners]
    entries, counts = np.unique(owners * span + mechanisms.detectors, return_counts=True)
    owners, detectors = np.divmod(entries[counts % 2 == 1], span)
    flips = xor_by_owner(mechanisms.flips, mechanisms.component_counts)
    sizes = np.bincount(owners, minlength=errors)
    return Mechanisms(mechanisms.probabilities, np.ones(errors, np.int32), flips, sizes, detectors.astype(np.int32))


def mechanisms_of(model: stim.DetectorErrorModel) -> Mechanisms:
    return listing_of(model).errors


def listing_of(model: stim.DetectorErrorModel) -> Listing:
    """The body of a `repeat` is read once, and then tiled."""
    # stim's text is several times faster to walk than its objects.
    listing = _read_block(iter(str(model).splitlines()), words_in(model.num_observables))[0]
    return listing._replace(detectors=model.num_detectors, observables=model.num_observables)


def _read_block(lines: Iterator[str], words: int) -> tuple[Listing, int]:
    """Up to the closing brace. Also returns how far the block shifts the detectors."""
    blocks: list[Listing] = []
    errors: list[Error] = []
    offsets: list[int] = []
    heralds: list[int] = []
    shift = 0

    def close_run() -> None:
        blocks.append(Listing(from_errors(errors, words), np.array(offsets, np.int64), np.array(heralds, np.int64)))
        del errors[:], offsets[:], heralds[:]

    for line in lines:
        line = line.strip()
        if line.startswith(f"detector[{HERALD_TAG}]"):
            heralds.append(shift + int(line.rpartition("D")[2]))
        if "[" in line:
            line = line.partition("[")[0] + line.partition("]")[2]
        if line.startswith("error"):
            probability, _, targets = line.removeprefix("error(").partition(")")
            errors.append((float(probability), [_read_component(text, shift) for text in targets.split("^")]))
            offsets.append(shift)
        elif line.startswith("shift_detectors"):
            shift += int(line.split()[-1])
        elif line.startswith("repeat"):
            close_run()
            repeats = int(line.split()[1])
            body, step = _read_block(lines, words)
            if repeats and len(body.offsets):
                blocks.append(_tiled(body, shift + step * np.arange(repeats)))
            shift += step * repeats
        elif line == "}":
            break
    close_run()
    runs, all_offsets, all_heralds, *_ = zip(*blocks, strict=True)
    return Listing(joined(list(runs)), np.concatenate(all_offsets), np.concatenate(all_heralds)), shift


def _read_component(text: str, shift: int) -> Component:
    detectors: set[int] = set()
    mask = 0
    for target in text.split():
        if target[0] == "D":
            detectors ^= {int(target[1:]) + shift}
        else:
            mask ^= 1 << int(target[1:])
    return tuple(sorted(detectors)), mask


def _tiled(body: Listing, shifts: Indices) -> Listing:
    detectors = (shifts.astype(np.int32)[:, None] + body.errors.detectors).ravel()
    errors = Mechanisms._make([*(np.concatenate([column] * len(shifts)) for column in body.errors[:-1]), detectors])
    return Listing(errors, (shifts[:, None] + body.offsets).ravel(), (shifts[:, None] + body.heralds).ravel())


def joined(blocks: list[Mechanisms]) -> Mechanisms:
    return Mechanisms._make(np.concatenate(columns) for columns in zip(*blocks, strict=True))


def from_errors(errors: list[Error], words: int = 1) -> Mechanisms:
    components = [component for _, own in errors for component in own]
    flips = b"".join(mask.to_bytes(8 * words, "little") for _, mask in components)
    return Mechanisms(
        probabilities=np.array([probability for probability, _ in errors], np.float64),
        component_counts=np.array([len(own) for _, own in errors], np.int32),
        flips=np.frombuffer(flips, "<u8").reshape(-1, words),
        detector_counts=np.array([len(detectors) for detectors, _ in components], np.int32),
        detectors=np.array([detector for detectors, _ in components for detector in detectors], np.int32),
    )


def as_integers(flips: Indices) -> list[int]:
    if flips.shape[1] == 1:
        return list(flips[:, 0].tolist())
    return [int.from_bytes(row.tobytes(), "little") for row in flips]


def to_errors(mechanisms: Mechanisms) -> list[Error]:
    detectors = iter(mechanisms.detectors.tolist())
    sizes = zip(mechanisms.detector_counts.tolist(), as_integers(mechanisms.flips), strict=True)
    components = ((tuple(islice(detectors, count)), mask) for count, mask in sizes)
    counted = zip(mechanisms.probabilities.tolist(), mechanisms.component_counts.tolist(), strict=True)
    return [(probability, list(islice(components, count))) for probability, count in counted]


def to_model(
    errors: list[Error], detectors: int, observables: int, coordinates: Mapping[int, list[float]] | None = None
) -> stim.DetectorErrorModel:
    lines = [
        f"error({probability!r}) {' ^ '.join(map(component_text, components))}" for probability, components in errors
    ]
    # Declaring the last of each keeps the counts, even if no error touches it.
    for detector, place in {detectors - 1: [], **(coordinates or {})}.items():
        arguments = f"({', '.join(map(repr, place))})" if place else ""
        lines.append(f"detector{arguments} D{detector}")
    return stim.DetectorErrorModel("\n".join([*lines, f"logical_observable L{observables - 1}"]))


def component_text(component: Component) -> str:
    detectors, mask = component
    observables = [f"L{bit}" for bit in range(mask.bit_length()) if mask >> bit & 1]
    return " ".join([*(f"D{detector}" for detector in detectors), *observables])
