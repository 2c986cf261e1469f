"""Shots in text files, as programs write them and as people save them. A line that holds a shot is never dropped."""

import csv
import re
from collections.abc import Iterator
from typing import TextIO

from toric_dist.storage.shots import printed
from toric_dist.storage.shots.columns import Columns, columns_of
from toric_dist.storage.shots.layout import ShotLayout, Where
from toric_dist.storage.shots.words import TRUTH, bits_of, from_dets, from_hits, words_of
from toric_dist.support.errors import InputError
from toric_dist.support.progress import say

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|##+[,;\t])")  # a spreadsheet's #REF! or #N/A is a damaged shot
_LABEL = re.compile(r"[^\W\d][\w .#-]{0,40}[:=]\s*(?=[\[\d\"']|true|false|array|tensor)", re.IGNORECASE)
_DETS = re.compile(r"shot(\s+[DLM]\d+)+|shot")
_REMARK = re.compile(r"(?:(?<=[\w\]])|(?<=\s))" + _COMMENT.pattern)
_HITS = re.compile(r"(0|[1-9]\d{0,8})(,[1-9]\d{0,8})*")
_NARROWEST_HITS = 8  # bits; a line of fewer could be either
_MOST_HEADER_LINES = 3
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
            for bits in parser.shots_in(line):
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
        self._headers: list[str] = []
        self._columns: Columns | None = None
        self._delimiter = ","
        self._brackets = printed.Brackets(layout)

    def shots_in(self, line: str) -> Iterator[str]:
        layout = self._layout
        bare = line.strip()
        is_plain = self._kind == "bits" and self.shots and not self._columns and not self._brackets.is_open
        if is_plain and len(bare) == self._length == bare.count("0") + bare.count("1"):
            yield bare
            return
        if _COMMENT.match(bare) or bare.startswith("```"):
            return
        if (remark := _REMARK.search(bare)) and not _LABEL.match(bare) and self._is_remark(bare, remark.start()):
            line = bare = bare[: remark.start()].rstrip()
        if self._kind == "bits" and not self.shots and not self._headers and self._is_hits(bare):
            say("note: these lines list the bits that are 1; reading them in the format hits")
            self._kind = "hits"
            yield from ["0" * self._hits_width] * self._blank_lines
        self._blank_lines += not bare
        if not self.shots and self._kind != "dets" and _DETS.fullmatch(bare):
            self._kind = "dets"
        if label := self._kind != "dets" and _LABEL.match(bare):
            rest = bare[label.end() :]
            if self.shots or self._could_be_a_shot(rest):
                bare = rest
            elif self._kind == "bits" and rest.count("0") + rest.count("1") <= _BITS_IN_A_REMARK:
                self._headers = self._headers or [line]
                return
        if self._kind == "bits" and (self._brackets.is_open or printed.START.match(bare)):
            yield from self._brackets.feed(bare)
            return
        words = words_of(bare)
        if not words and self._kind != "hits":  # in hits, an empty line is a shot
            return
        if not self.shots and len(self._headers) < _MOST_HEADER_LINES and self._take_header(line, words):
            return
        if self._kind == "dets":
            yield from_dets(words, layout)
        elif self._kind == "hits":
            yield from_hits(words, self._hits_width, advice=layout.advice)
        else:
            yield self._bits(line, words)

    def accept(self, bits: str, line_number: int) -> None:
        layout = self._layout
        if len(bits) not in ((self._length,) if self.shots else (layout.width, layout.width + layout.observables)):
            expected = self._length or layout.width
            raise InputError(
                f"expected {expected} bits, found {len(bits)}; {layout.because}, a shot has {layout.width}"
                f"{layout.advice}"
            )
        if self._headers and not self.shots:
            say(f"note: reading shots from line {line_number}; the text above it is taken for a header")
        self._length = len(bits)
        self.shots += 1

    def finish(self) -> None:
        if self._brackets.is_open:
            raise InputError("it ends inside the array's brackets: the file is cut short")
        if self._headers and not self.shots and not self._columns:
            raise InputError(f"it holds text ({self._headers[0].strip()[:30]!r}) but no shot")

    def _is_remark(self, line: str, start: int) -> bool:
        """A `#` may also be part of a column's name, or of a quoted cell."""
        is_header = not self.shots and line[0].isalpha() and not _DETS.match(line) and words_of(line)[0] not in TRUTH
        return not is_header and line.count('"', 0, start) % 2 == 0

    def _is_hits(self, line: str) -> bool:
        """A few rising numbers, which are neither bits nor a header that numbers the columns."""
        if self._layout.width < _NARROWEST_HITS or not _HITS.fullmatch(line):
            return False
        numbers = [int(word) for word in line.split(",")]
        return len(line) < self._layout.width and numbers == sorted(set(numbers)) and numbers[-1] < self._hits_width

    def _bits(self, line: str, words: list[str]) -> str:
        columns = self._columns
        if not columns:
            return bits_of(words)
        cells = _cells(line, self._delimiter)
        is_row_name = cells[0] not in TRUTH or cells[0] in (str(self.shots), str(self.shots + 1))
        if len(cells) == columns.total + 1 and is_row_name:  # R leaves that column without a name
            cells = cells[1:]
        if len(cells) <= max(columns.bits) or any(cells[columns.total :]):
            cells = list(bits_of(words))  # the bits may run together under a header that names each
            if len(cells) != columns.total:
                raise InputError(f"expected {columns.total} values, as the header has; found {len(cells)}")
        flips = columns.observables if len(columns.observables) == self._layout.observables else []
        chosen = [cells[column] if column < len(cells) else "" for column in columns.bits + flips]
        bits = bits_of([cell.replace(",", ".") for cell in chosen if cell])
        if len(bits) != len(chosen) or not all(chosen):
            raise InputError("a cell is empty, or holds more than one bit")
        return bits

    def _take_header(self, line: str, words: list[str]) -> bool:
        if self._kind == "dets" or not words:
            return False
        names = sum(
            word[0].isalpha() and word not in TRUTH and not re.fullmatch("[a-z]?[01]{8,}", word) for word in words
        )
        # A damaged first shot must not pass for a header, so most words have to be names, or number the columns.
        is_named = words[0][0].isalpha() and 2 * names >= len(words) and words[0] != "nan"
        numbers = {word for word in words if word.isdecimal()}
        is_numbered = self._kind == "bits" and len(numbers) >= self._layout.width and "2" in numbers
        is_numbered &= {str(number) for number in range(1, self._layout.width)} <= numbers
        if not (is_named or is_numbered) or (not is_numbered and self._holds_a_shot(line)):
            return False
        self._headers.append(line)
        if self._kind == "bits":
            self._delimiter = max(",;\t|", key=line.count)
            self._columns = columns_of(_cells(line, self._delimiter), self._layout.width)
        return True

    def _could_be_a_shot(self, text: str) -> bool:
        """Of what follows a label. A remark such as `d = 3` is no shot."""
        if self._kind == "hits":
            return "," in text
        return bool(printed.START.match(text)) or self._holds_a_shot(text)

    def _holds_a_shot(self, line: str) -> bool:
        bits = sum(
            len(word) if not word.strip("01") else word in TRUTH or word in ("0.0", "1.0") for word in words_of(line)
        )
        return self._kind == "bits" and bits >= max(2, self._layout.width - 1)


def _cells(line: str, delimiter: str) -> list[str]:
    """Without the empty ones at the end, which spreadsheets add."""
    line = line.rstrip().rstrip("\x1a")
    try:
        cells = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if delimiter in line else line.split()
        )
    except csv.Error as error:
        raise InputError(f"it is no row of a table: {error}") from None
    cells = [cell.strip().strip("\"'").lower() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
