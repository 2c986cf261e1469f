"""What a circuit's file name says of it, in sinter's style: `code=colour,d=5,p=0.001,r=5.stim`."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

EXAMPLE = "d=5,p=0.001,r=5.stim"
_SUFFIXES = re.compile(r"(\.(stim|dem|txt|gz))+$", re.IGNORECASE)
_KEYS = {"d": "d", "distance": "d", "p": "p", "r": "rounds", "rounds": "rounds", "q": "qubits", "qubits": "qubits"}


class Stated(NamedTuple):
    family: str
    """The rest of the name. Circuits that agree in it are one code under one kind of noise."""
    d: int | None = None
    p: float | None = None
    rounds: int | None = None
    qubits: int | None = None


def stated_in(name: str) -> Stated:
    """
    >>> stated_in("r=15,d=5,p=1e-3,c=colour,b=Z.stim")
    Stated(family='b=Z,c=colour', d=5, p=0.001, rounds=15, qubits=None)
    """
    terms = (term.partition("=") for term in _SUFFIXES.sub("", name).split(","))
    return stated_by({key.strip(): value.strip() for key, _, value in terms})


def stated_by(terms: Mapping[str, Any]) -> Stated:
    """A value that is no positive number stays part of the family."""
    numbers: dict[str, Any] = {}
    rest = []
    for key, value in terms.items():
        field = _KEYS.get(key.lower())
        if field and (number := _number(value, is_whole=field != "p")) is not None:
            numbers[field] = number
        else:
            rest.append(key if value == "" else f"{key}={value}")
    return Stated(",".join(sorted(rest)), **numbers)


def _number(value: Any, *, is_whole: bool) -> float | None:
    with suppress(ValueError, TypeError):
        number = float(value)
        if is_whole and number >= 1 and number.is_integer():
            return int(number)
        if not is_whole and 0 <= number < math.inf:
            return number
    return None
