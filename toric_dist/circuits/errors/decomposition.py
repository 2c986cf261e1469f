"""Split errors that touch more than two detectors into errors that the model already has."""

import math
from collections import defaultdict

import numpy as np

from toric_dist.circuits.errors.mechanisms import Error, Mechanisms, Part, from_errors, part_text, to_errors
from toric_dist.support.errors import InputError

_MOST_DETECTORS = 12  # in one part; the search is exponential in them


class UnmatchableError(InputError):
    def __init__(self, cause: str) -> None:
        super().__init__(
            f"this code cannot be matched: {cause}. toric-dist needs every error to split into parts of at most two "
            "detectors; Tesseract (tesseract-decoder) and BP-OSD (ldpc) decode any error model"
        )


def decomposed(mechanisms: Mechanisms) -> Mechanisms:
    """The same errors, with at most two detectors in each part."""
    if mechanisms.detector_counts.max(initial=0) <= 2:
        return mechanisms
    errors = to_errors(mechanisms)
    edges = Edges(errors)
    return from_errors(
        [(chance, [edge for part in parts for edge in _split(edges, part)]) for chance, parts in errors if chance]
    )


def _split(edges: "Edges", part: Part) -> list[Part]:
    if len(part[0]) <= 2:
        return [part]
    if not (parts := edges.cover(part)):
        raise UnmatchableError(f"the error {part_text(part)[:80]} is no sum of smaller ones")
    return parts


class Edges:
    """The parts of one or two detectors, with their chances."""

    def __init__(self, errors: list[Error]) -> None:
        self._from: dict[int, dict[Part, float]] = defaultdict(lambda: defaultdict(float))
        for chance, parts in errors:
            for part in parts:
                if chance and 1 <= len(part[0]) <= 2:
                    self._from[part[0][0]][part] += chance

    def cover(self, part: Part) -> list[Part]:
        """The likeliest edges that add up to `part` and share no detector; none if there are no such."""
        return self._cheapest(*part)[1] if len(part[0]) <= _MOST_DETECTORS else []

    def _cheapest(self, detectors: tuple[int, ...], mask: int) -> tuple[float, list[Part]]:
        if not detectors:
            return (math.inf if mask else 0.0), []
        best: tuple[float, list[Part]] = (math.inf, [])
        for edge, chance in self._from[detectors[0]].items():
            if edge[0][-1] in detectors:
                cost, rest = self._cheapest(tuple(each for each in detectors if each not in edge[0]), mask ^ edge[1])
                cost -= math.log(min(chance, 0.5))
                if cost < best[0]:
                    best = (cost, [edge, *rest])
        return best


def without_silent_parts(mechanisms: Mechanisms) -> Mechanisms:
    """Where one of an error's parts flips only observables, its first part with a detector flips them instead."""
    owners = np.repeat(np.arange(len(mechanisms.chances)), mechanisms.part_counts)
    silent = (mechanisms.detector_counts == 0) & (mechanisms.masks != 0)
    silent &= mechanisms.part_counts[owners] > 1
    if not silent.any():
        return mechanisms
    starts = np.cumsum(mechanisms.part_counts) - mechanisms.part_counts
    masks = mechanisms.masks.copy()
    for part in np.flatnonzero(silent):
        start = starts[owners[part]]
        counts = mechanisms.detector_counts[start : start + mechanisms.part_counts[owners[part]]]
        mask = masks[part]
        masks[part] = 0
        masks[start + (counts > 0).argmax()] ^= mask
    return mechanisms._replace(masks=masks)
