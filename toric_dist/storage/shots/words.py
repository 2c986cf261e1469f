"""One line of text as one shot: a string of zeros and ones."""

import re

from toric_dist.storage.shots.layout import ShotLayout
from toric_dist.support.errors import InputError

TRUTH = {"0": "0", "1": "1", "false": "0", "true": "1"}
_SEPARATORS = re.compile(r"[\s,;|\"'\[\]()\x1a\ufeff]+")
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)


def words_of(line: str) -> list[str]:
    line = line.lower()
    if ";" in line or "\t" in line:  # there, a comma is a decimal point
        line = re.sub(r"(?<=\d),(?=\d+(?:$|[;\t\"e]))", ".", line)
    return [word for word in _SEPARATORS.split(line) if word]


def bits_of(words: list[str]) -> str:
    """Digits in a run are bits, so "0110 1001" is eight of them."""
    return "".join(TRUTH.get(word) or (word if not word.strip("01") else _bit(word)) for word in words)


def _bit(word: str) -> str:
    if not word.isdigit() and NUMBER.fullmatch(word) and float(word) in (0, 1):
        return str(int(float(word)))
    if word == "...":
        raise InputError("the printed array is abbreviated by '...', so shots are missing; save it with np.savetxt")
    if not word.isprintable() or "\ufffd" in word:
        raise InputError(
            "it is not text; if it is one of stim's binary formats, name it with --in-format or its extension"
        )
    culprit = word.strip("01")[:1] if len(word) > 12 else word
    raise InputError(f"found the value {culprit!r}; only 0 and 1 are allowed")


def from_hits(words: list[str], width: int, unit: str = "a check or detector", advice: str = "") -> str:
    bits = ["0"] * width
    for word in words:
        if not (match := re.fullmatch(r"(0|[1-9]\d{0,8})(\.0*)?", word, re.ASCII)) or int(match[1]) >= width:
            raise InputError(f"{word[:20]!r} is not the number of {unit}, from 0 to {width - 1}{advice}")
        if bits[int(match[1])] == "1":
            raise InputError(f"{word} is listed twice")
        bits[int(match[1])] = "1"
    return "".join(bits)


def from_dets(words: list[str], layout: ShotLayout) -> str:
    """With the observables appended. In a file of flips or of measurements, those are the bits."""
    if words[0] != "shot":
        raise InputError(f"a line of dets begins with 'shot', not {words[0][:20]!r}")
    own = layout.prefix.lower()
    if foreign := [word for word in words[1:] if not re.fullmatch(rf"[{own}l]\d+", word)]:
        raise InputError(
            f"{foreign[0][:20].upper()!r} is neither a bit such as {layout.prefix}4 nor an observable such as L0"
        )
    bits = from_hits([word[1:] for word in words[1:] if word[0] == own], layout.width)
    flips = [word[1:] for word in words[1:] if word[0] != own]
    return bits + from_hits(flips, layout.observables, "an observable")
