"""Shots in text files, as programs write them and as people save them. A line that holds a shot is never dropped."""

import re
from collections.abc import Iterator
from typing import TextIO

from toric_dist.storage.shots import printed
from toric_dist.storage.shots.columns import Columns, columns_of
from toric_dist.storage.shots.layout import ShotLayout
from toric_dist.storage.shots.words import TRUTH, bits_of, from_dets, from_hits, words_of
from toric_dist.support.errors import InputError
from toric_dist.support.progress import say

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|##+[,;\t])")  # a spreadsheet's #REF! or #N/A is a damaged shot
_LABEL = re.compile(r"[^\W\d][\w .#-]{0,40}[:=]\s*(?=[\[\d\"']|true|false|array|tensor)", re.IGNORECASE)
_DETS = re.compile(r"shot(\s+[DLM]\d+)+|shot")
_MOST_HEADER_LINES = 3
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


class _Parser:
    def __init__(self, kind: str, layout: ShotLayout, appended: bool) -> None:
        self.shots = 0
        self._kind = kind if kind in ("hits", "dets") else "bits"
        self._layout = layout
        self._appended = appended
        self._length = 0
        self._headers: list[str] = []
        self._columns: Columns | None = None
        self._brackets = printed.Brackets(layout)

    def shots_in(self, line: str) -> Iterator[str]:
        layout = self._layout
        bare = line.strip()
        is_plain = self._kind == "bits" and self.shots and not self._columns and not self._brackets.is_open
        if is_plain and len(bare) == self._length == bare.count("0") + bare.count("1"):
            yield bare
            return
        if _COMMENT.match(bare):
            return
        if not self.shots and self._kind != "dets" and _DETS.fullmatch(bare):
            self._kind = "dets"
        if label := self._kind != "dets" and _LABEL.match(bare):
            rest = bare[label.end() :]
            if self.shots or self._could_be_a_shot(rest):
                bare = rest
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
            yield from_hits(words, layout.width + self._appended * layout.observables)
        else:
            yield self._bits(words)

    def accept(self, bits: str, line_number: int) -> None:
        layout = self._layout
        if len(bits) not in ((self._length,) if self.shots else (layout.width, layout.width + layout.observables)):
            expected = self._length or layout.width
            raise InputError(
                f"expected {expected} bits, found {len(bits)}; {layout.because}, a shot has {layout.width}"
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

    def _bits(self, words: list[str]) -> str:
        columns = self._columns
        if not columns:
            return bits_of(words)
        if len(words) == columns.total + 1:  # R leaves the column of row names without a name
            words = words[1:]
        if len(words) != columns.total:
            words = list(bits_of(words))
        if len(words) != columns.total:
            raise InputError(f"expected {columns.total} values, as the header has; found {len(words)}")
        flips = columns.observables if len(columns.observables) == self._layout.observables else []
        return bits_of([words[column] for column in columns.bits + flips])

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
            self._columns = columns_of(_cells(line), self._layout.width)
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


def _cells(line: str) -> list[str]:
    delimiter = max(",;\t|", key=line.count)
    cells = line.rstrip().rstrip(delimiter).split(delimiter) if delimiter in line else line.split()
    return [cell.strip().strip("\"'") for cell in cells]
