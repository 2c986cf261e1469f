"""Shots in text files, as programs write them and as people save them. No shot is ever dropped."""

import re
from collections.abc import Iterator
from typing import TextIO

from toric_dist.storage.shots import printed
from toric_dist.storage.shots.layout import ShotLayout, Where
from toric_dist.storage.shots.table import COMMENT, Table
from toric_dist.storage.shots.words import TRUTH, bits_of, from_dets, from_hits, words_of
from toric_dist.support.errors import InputError
from toric_dist.support.progress import say

_LABEL = re.compile(r"[^\W\d][\w .#-]{0,40}[:=]\s*(?=[\[\d\"']|true|false|array|tensor)", re.IGNORECASE)
_DETS = re.compile(r"shot(\s+[DLM]\d+)+|shot")
_REMARK = re.compile(r"(?:(?<=[\w\]])|(?<=\s))" + COMMENT.pattern)
_HITS = re.compile(r"(0|[1-9]\d{0,8})(,[1-9]\d{0,8})*")
_NARROWEST_HITS = 8  # bits; a line of fewer could be either
_BITS_IN_A_REMARK = 4  # as in `p = 0.001`
_LONGEST_PRINTED = 1 << 24  # a whole array may stand on one line


def read_lines(text: TextIO, kind: str, layout: ShotLayout, appended: bool) -> Iterator[tuple[int, str]]:
    """Each shot's line number, and its bits. All have one length, with or without appended observables."""
    parser = _Parser(kind, layout, appended)
    longest = 64 * layout.width + 4096
    for number, line in enumerate(iter(lambda: text.readline(longest), ""), 1):
        cut = len(line) == longest and not line.endswith("\n")
        if cut and line.startswith("[["):
            line += text.readline(_LONGEST_PRINTED)
            cut = len(line) == longest + _LONGEST_PRINTED
        if cut:
            raise InputError(
                f"line {number} is over {len(line):,} characters, far too long for a shot of {layout.width} bits"
            )
        try:
            for bits in parser.shots_in(line, number):
                parser.accept(bits, number)
                yield number, bits
        except InputError as error:
            raise InputError(f"{place(number, parser.shots)}: {error}") from None
    parser.finish()


def place(line: int, shot: int) -> str:
    return f"line {line} (shot {shot})"


def places(lines: tuple[int, ...], first_shot: int) -> Where:
    return lambda row: place(lines[row], first_shot + row)


class _Parser:
    def __init__(self, kind: str, layout: ShotLayout, appended: bool) -> None:
        self.shots = 0
        self._kind = kind if kind in ("hits", "dets") else "bits"
        self._layout = layout
        self._hits_width = layout.width + appended * layout.observables
        self._blank_lines = 0
        self._length = 0
        self._table = Table(layout.width, layout.observables)
        self._has_remarks = False
        self._brackets = printed.Brackets(layout)

    def shots_in(self, line: str, number: int) -> Iterator[str]:
        table, bare = self._table, line.strip()
        is_plain = self._kind == "bits" and self.shots and not table.columns and not self._brackets.is_open
        if is_plain and len(bare) == self._length == bare.count("0") + bare.count("1"):
            table.count_row()
            yield bare
            return
        if COMMENT.match(bare) or bare.startswith("```"):
            return
        if (remark := _REMARK.search(bare)) and not _LABEL.match(bare) and self._is_remark(bare, remark.start()):
            line = bare = bare[: remark.start()].rstrip()
        if self._kind == "bits" and not self.shots and not table.headings and self._is_hits(bare):
            say("note: these lines list the bits that are 1; reading them in the format hits")
            self._kind = "hits"
            yield from ["0" * self._hits_width] * self._blank_lines
        self._blank_lines += not bare
        if not self.shots and _DETS.fullmatch(bare):
            self._kind = "dets"
        if label := self._kind != "dets" and _LABEL.match(bare):
            rest = bare[label.end() :]
            if self.shots or self._could_be_a_shot(rest):
                line = bare = rest
            elif self._kind == "bits" and rest.count("0") + rest.count("1") <= _BITS_IN_A_REMARK:
                table.require_title(line)
                self._has_remarks = True
                return
        if self._kind == "dets":
            yield from [from_dets(words, self._layout)] if (words := words_of(bare)) else []
        elif self._kind == "hits":  # where an empty line is a shot
            if self.shots or not table.takes_heading(line, may_number=False):
                yield from_hits(words_of(bare), self._hits_width, advice=self._layout.advice)
        elif self._brackets.is_open or printed.START.match(bare):
            for bits in self._brackets.feed(bare):
                table.count_row()
                yield bits
        elif values := table.row(line, number):
            bits = bits_of(values)
            if table.columns and len(bits) != len(values):
                raise InputError("a cell holds more than one bit")
            yield bits

    def accept(self, bits: str, line_number: int) -> None:
        layout = self._layout
        if len(bits) not in ((self._length,) if self.shots else (layout.width, layout.width + layout.observables)):
            expected = self._length or layout.width
            raise InputError(
                f"expected {expected} bits, found {len(bits)}; {layout.because}, a shot has {layout.width}"
                f"{layout.advice}"
            )
        if (self._table.headings or self._has_remarks) and not self.shots:
            say(f"note: reading shots from line {line_number}; the text above it is taken for a header")
        self._length = len(bits)
        self.shots += 1

    def finish(self) -> None:
        if self._brackets.is_open:
            raise InputError("it ends inside the array's brackets: the file is cut short")
        if (self._table.headings or self._has_remarks) and not self.shots and not self._table.columns:
            raise InputError("it holds text, but no shot")

    def _is_remark(self, line: str, start: int) -> bool:
        """A `#` may also be part of a column's name, or of a quoted cell."""
        is_header = not self.shots and line[0].isalpha() and not _DETS.match(line) and words_of(line)[0] not in TRUTH
        return not is_header and line.count('"', 0, start) % 2 == 0

    def _is_hits(self, line: str) -> bool:
        """A few rising numbers, which are neither bits nor a header that numbers the columns."""
        if self._layout.width < _NARROWEST_HITS or not _HITS.fullmatch(line):
            return False
        numbers = [int(word) for word in line.split(",")]
        return len(line) < self._layout.width and numbers == sorted(set(numbers)) and 1 < numbers[-1] < self._hits_width

    def _could_be_a_shot(self, text: str) -> bool:
        """Of what follows a label. A remark such as `d = 3` is no shot."""
        if self._kind == "hits":
            return "," in text
        return bool(printed.START.match(text)) or self._table.holds_a_row(words_of(text))
