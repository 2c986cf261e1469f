"""Arrays as numpy, torch and Python print them: in nested brackets, with rows that may wrap."""

import re
from collections.abc import Iterator

from toric_dist.storage.shots.layout import ShotLayout
from toric_dist.storage.shots.words import bits_of, words_of
from toric_dist.support.errors import InputError

START = re.compile(r"(array\(|tensor\()?\[")
_DECORATION = re.compile(r"array\(|tensor\(|(dtype|device)=[\w.':]+|shape=\([\d, ]*\)")
_DEEPEST = 4


class Brackets:
    """A shot is a whole pair of brackets of the right shape, so rows of another width are never joined into one."""

    def __init__(self, layout: ShotLayout) -> None:
        self._layout = layout
        self._shapes = {*layout.shapes, (layout.width + layout.observables,)}
        self._open: list[list[tuple[str, tuple[int, ...]]]] = []
        """For each open bracket, the bits and the shape of each of its items."""

    @property
    def is_open(self) -> bool:
        return bool(self._open)

    def feed(self, line: str) -> Iterator[str]:
        for token in re.split(r"([\[\]])", _DECORATION.sub("", line)):
            if token == "[":
                self._open.append([])
            elif token == "]" and self._open:
                yield from self._close()
            elif self._open:
                self._open[-1] += [(bit, ()) for bit in bits_of(words_of(token))]
            elif token == "]" or words_of(token):
                raise InputError(f"found {token.strip()[:20]!r} outside the array's brackets")
            if len(self._open) > _DEEPEST or (self._open and len(self._open[-1]) > 2 * self._layout.width + 64):
                raise self._misfit(len(self._open[-1]))

    def _close(self) -> Iterator[str]:
        if not (items := self._open.pop()):
            return
        bits = "".join(bits for bits, _ in items)
        shape = (len(items), *items[0][1])
        parts = {shape[start:] for shape in self._shapes for start in range(1, len(shape))}
        if any(each != items[0][1] for _, each in items):
            raise self._misfit(len(bits))
        if shape in self._shapes:
            yield bits
        elif self._open and shape in parts:
            self._open[-1].append((bits, shape))
        else:
            raise self._misfit(len(bits))

    def _misfit(self, found: int) -> InputError:
        return InputError(f"expected {self._layout.width} bits in brackets {self._layout.because}, found {found}")
