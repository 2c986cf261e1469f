"""Typed settings: dataclass fields that carry their meaning and range, and the checks that follow from them."""

import dataclasses
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, TypeAlias, TypeVar, get_args, get_origin

from toric_dist.support.errors import ConflictError, InputError, unknown_name

T = TypeVar("T")

MAX_EFFORT = 1024
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600}


Rule: TypeAlias = tuple[object, str, *tuple[Mapping[str, object], ...]]
"""Whether it holds, what the user is told if not, and the changes of settings that would mend it."""


@dataclasses.dataclass(frozen=True)
class Schema:
    """Settings that exist only if their rules hold."""

    def __post_init__(self) -> None:
        for holds, reason, *remedies in self.rules():
            if not holds:
                raise ConflictError(reason, *remedies)

    def rules(self) -> Iterable[Rule]:
        return ()


def setting(
    default: T,
    meaning: str,
    low: float = -math.inf,
    high: float = math.inf,
    parse: Callable[[Any], Any] | None = None,
) -> T:
    """A field with an inclusive range. `parse` turns the user's spelling into the value."""
    return dataclasses.field(default=default, metadata={"meaning": meaning, "range": (low, high), "parse": parse})


def inherited(schema: type[Schema], name: str, default: T) -> T:
    """A setting of `schema`, with its meaning and range, under another default."""
    [field] = (field for field in dataclasses.fields(schema) if field.name == name)
    return dataclasses.field(default=default, metadata=field.metadata)


def duration(value: object) -> float:
    """Seconds from `90`, `90s`, `10m` or `4h`.

    >>> duration("1.5m")
    90.0
    """
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([smh]?)", str(value).strip().lower())
    if not match:
        raise InputError(f"{value!r} is not a duration such as 90, 90s, 10m or 4h")
    return float(match[1]) * _SECONDS[match[2]]


def path_text(value: object) -> object:
    """A path as text. Anything else is left for the check of its type."""
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def checked(schema: type[Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` as the types of the dataclass `schema`. Strings are parsed, so flags and files take one path."""
    fields = {field.name: field for field in dataclasses.fields(schema)}
    for name in values:
        if name not in fields:
            raise unknown_name("setting", name, fields)
    return {name: _converted(fields[name], value) for name, value in values.items()}


def _converted(field: dataclasses.Field[Any], value: Any) -> Any:
    if parse := field.metadata.get("parse"):
        try:
            value = parse(value)
        except InputError as error:
            raise InputError(f"{field.name}: {error}") from None
    if get_origin(field.type) is Literal:
        if value not in get_args(field.type):
            raise unknown_name(field.name, value, get_args(field.type))
    elif field.type is bool:
        if str(value).lower() not in ("true", "false"):
            raise InputError(f"{field.name} must be true or false, not {value!r}")
        return str(value).lower() == "true"
    elif field.type in (int, float):
        return number(field.name, value, *field.metadata["range"], whole=field.type is int)
    elif field.type is str and not isinstance(value, str):
        raise InputError(f"{field.name} must be text, not {value!r}")
    return value


def number(name: str, value: Any, low: float, high: float, *, whole: bool = False) -> Any:
    """`value` as a finite number in [low, high]: an int if `whole`, else a float."""
    parsed = value
    if isinstance(value, str):
        try:
            parsed = int(value) if value.strip().isdigit() else float(value)
        except ValueError:
            parsed = None
    is_number = isinstance(parsed, numbers.Real) and not isinstance(parsed, bool)
    if not is_number or not abs(parsed) < math.inf or (whole and parsed != int(parsed)):
        raise InputError(f"{name} must be {'a whole' if whole else 'a finite'} number, not {value!r}")
    if not low <= parsed <= high:
        bounds = f"at least {low:,}" if high == math.inf else f"between {low:,} and {high:,}"
        raise InputError(f"{name} must be {bounds}, not {value}")
    return int(parsed) if whole else float(parsed)


def checked_effort(search: object) -> int:
    return int(number("search", search, 0, MAX_EFFORT, whole=True))
