"""What a circuit's path or metadata says of it, in sinter's style: `colour/b=Z,d=5,p=0.001,r=5.stim`."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

EXAMPLE = "d=5,p=0.001,r=5.stim"
_SUFFIXES = re.compile(r"(\.(stim|dem|txt|gz))+$", re.IGNORECASE)
_KEYS = {
    "d": ("d", "distance"),
    "p": ("p",),
    "rounds": ("r", "rounds"),
    "qubits": ("q", "qubits"),
    "observables": ("observables", "num_observables", "k"),
}
NUMBERS = tuple(_KEYS)


class Stated(NamedTuple):
    numbers: dict[str, Any]
    """Those of `NUMBERS` that are stated."""
    rest: dict[str, str]
    """Circuits that agree in these terms are one code under one kind of noise."""


def terms_in(path: str) -> dict[str, str]:
    """
    >>> terms_in("X/d=5/p=1e-3,c=colour.stim")
    {'X/': '', 'd': '5', 'p': '1e-3', 'c': 'colour'}
    """
    *folders, name = re.split(r"[/\\]", _SUFFIXES.sub("", path))
    parts = [*(own if "=" in own else f"{own}/" for own in folders if own not in ("", ".")), name]
    terms = (term.partition("=") for part in parts for term in part.split(","))
    return {key.strip(): value.strip() for key, _, value in terms}


def stated_by(terms: Mapping[str, Any]) -> Stated:
    """A value that is no positive number stays among the rest. Of two terms for one number, the later counts.

    >>> stated_by(terms_in("r=15,d=5,p=1e-3,c=colour.stim"))
    Stated(numbers={'rounds': 15, 'd': 5, 'p': 0.001}, rest={'c': 'colour'})
    """
    stated = Stated({}, {})
    for key, value in terms.items():
        field = next((field for field, keys in _KEYS.items() if key.lower() in keys), None)
        if field and (number := number_for(field, value)) is not None:
            stated.numbers[field] = number
        else:
            stated.rest[key] = str(value)
    return stated


def number_for(field: str, value: Any) -> float | None:
    with suppress(ValueError, TypeError, OverflowError):
        number = float(value)
        if field != "p" and number >= 1 and number.is_integer():
            return int(number)
        if field == "p" and 0 <= number < math.inf:
            return number
    return None


def families_of(circuits: Sequence[Stated]) -> list[str]:
    """Each one's family. A number that grows with d, such as a count of qubits, is a size and tells none apart."""
    alike = defaultdict(list)
    for circuit in circuits:
        alike[_words_of(circuit)].append(circuit)
    sizes = {words: {key for key in own[0].rest if _is_a_size(key, own)} for words, own in alike.items()}
    kept = ({key: value for key, value in own.rest.items() if key not in sizes[_words_of(own)]} for own in circuits)
    return [",".join(sorted(f"{key}={value}" if value else key for key, value in rest.items())) for rest in kept]


def _words_of(circuit: Stated) -> frozenset[tuple[str, str | None]]:
    return frozenset((key, None if number_for("d", value) else value) for key, value in circuit.rest.items())


def _is_a_size(key: str, circuits: list[Stated]) -> bool:
    pairs = sorted({(own.numbers.get("d", 0), number_for("d", own.rest[key]) or 0) for own in circuits})
    return len(pairs) > 1 and all(a[0] < b[0] and a[1] < b[1] for a, b in itertools.pairwise(pairs))
