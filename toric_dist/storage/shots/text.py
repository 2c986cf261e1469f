"""Shots in text files, one a line, as programs write them and as people save them."""

import re
from collections.abc import Callable, Iterator
from typing import TextIO

from toric_dist.support.errors import InputError
from toric_dist.support.progress import say

_SEPARATORS = re.compile(r"[\s,;|\"'\[\]\x1a\ufeff]+")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|##+[,;\t])")  # a spreadsheet's #REF! or #N/A is a damaged shot
_WORDS = {"0": "0", "1": "1", "false": "0", "true": "1"}
_INDEX_COLUMNS = ("index", "shot", "id", "unnamed:")
_MOST_HEADER_LINES = 3


def read_lines(text: TextIO, kind: str, width: int) -> Iterator[tuple[int, str]]:
    """Each shot's line number, and its bits as a string of `width` zeros and ones."""
    parse: Callable[[list[str], int], str] = {"hits": _hits, "dets": _dets}.get(kind, _bits)
    longest = 64 * width + 4096
    shots = 0
    headers = list[list[str]]()
    indexed = False
    for number, line in enumerate(iter(lambda: text.readline(longest), ""), 1):
        bare = line.strip()
        if parse is _bits and len(bare) == width == bare.count("0") + bare.count("1"):
            bits = bare
        elif len(line) == longest:
            raise InputError(f"line {number} is over {longest:,} characters, far too long for a shot of {width} bits")
        else:
            words = _words(bare)
            if _COMMENT.match(bare) or not (words or kind == "hits"):  # in hits, an empty line is a shot
                continue
            if not shots and len(headers) < _MOST_HEADER_LINES and _is_header(words, kind, width):
                headers.append(words)
                indexed = parse is _bits and len(words) >= width and _names_an_index(bare, words)
                continue
            try:
                bits = parse(words[indexed:], width)
            except InputError as error:
                raise InputError(f"{place(number, shots)}: {error}") from None
        if headers and not shots:
            say(f"note: reading shots from line {number}; the text above it is taken for a header")
        shots += 1
        yield number, bits
    if headers and not shots and len(headers[-1]) < width:
        raise InputError(f"it holds text ({' '.join(headers[0])[:30]!r}) but no shot in the format {kind}")


def place(line: int, shot: int) -> str:
    return f"line {line} (shot {shot})"


def _words(line: str) -> list[str]:
    line = line.lower()
    if ";" in line or "\t" in line:  # there, a comma is a decimal point
        line = re.sub(r"(?<=\d),(?=\d+(?:$|[;\t\"e]))", ".", line)
    return [word for word in _SEPARATORS.split(line) if word]


def _is_header(words: list[str], kind: str, width: int) -> bool:
    if kind == "dets":
        return False
    if kind != "hits" and any(words == [str(k + first) for k in range(width)] for first in (0, 1)):
        return True  # pandas numbers its columns
    # A damaged first shot must not pass for a header, so most words have to be names.
    names = sum(word[0].isalpha() and word not in _WORDS and not re.fullmatch("[a-z]?[01]{8,}", word) for word in words)
    return bool(words) and words[0][0].isalpha() and 2 * names >= len(words) and words[0] != "nan"


def _names_an_index(line: str, words: list[str]) -> bool:
    return line.startswith((",", ";", '""')) or (words[0] in _INDEX_COLUMNS and words[0] not in words[1:])


def _bits(words: list[str], width: int) -> str:
    # Digits in a run are bits, so "0110 1001" is eight of them.
    bits = "".join(_WORDS.get(word) or (word if not word.strip("01") else _bit(word)) for word in words)
    if len(bits) != width:
        raise InputError(f"expected {width} bits, found {len(bits)}; check the circuit or --d, and --in-format")
    return bits


def _bit(word: str) -> str:
    if not word.isdigit() and _NUMBER.fullmatch(word) and float(word) in (0, 1):
        return str(int(float(word)))
    culprit = word.strip("01")[:1] if len(word) > 12 else word
    raise InputError(f"found the value {culprit!r}; only 0 and 1 are allowed")


def _hits(words: list[str], width: int) -> str:
    bits = ["0"] * width
    for word in words:
        if not (match := re.fullmatch(r"(0|[1-9]\d{0,8})(\.0*)?", word, re.ASCII)) or int(match[1]) >= width:
            raise InputError(f"{word[:20]!r} is not the number of a check or detector, from 0 to {width - 1}")
        if bits[int(match[1])] == "1":
            raise InputError(f"check {word} is listed twice")
        bits[int(match[1])] = "1"
    return "".join(bits)


def _dets(words: list[str], width: int) -> str:
    if words[0] != "shot":
        raise InputError(f"a line of dets begins with 'shot', not {words[0][:20]!r}")
    if foreign := [word for word in words[1:] if not re.fullmatch(r"d\d+|l\d+", word)]:
        raise InputError(f"{foreign[0][:20].upper()!r} is neither a detector such as D4 nor an observable such as L0")
    # stim writes the true observables beside the detectors. The decoder must not see them.
    return _hits([word[1:] for word in words[1:] if word[0] == "d"], width)
