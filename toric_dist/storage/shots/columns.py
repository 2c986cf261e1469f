"""What the names of a table's columns say of their order."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from toric_dist.support.errors import InputError

_NUMBERED = re.compile(r"(\D*)(\d+)(\D*)")
INDEX_NAMES = re.compile(r"|index|shots?|shot[ _]?(id|number)|id|row|unnamed:.*")
_OBSERVABLE_NAMES = re.compile(r"(l|obs|observable|logical|flip)[ _]?\d*")


class Columns(NamedTuple):
    total: int
    bits: list[int]
    """The column of each of a shot's bits."""
    observables: list[int]


def columns_of(header: Sequence[object], width: int) -> Columns | None:
    """None if the names do not describe shots of this width. An index and other columns are left out."""
    names = [str(name).strip().lower() for name in header]
    columns = list(range(len(names)))
    observables = []
    if len(names) > width:
        observables = [column for column in columns if _OBSERVABLE_NAMES.fullmatch(names[column])]
        columns = [column for column in columns if column not in observables]
    while len(columns) > width and (index := [c for c in columns if INDEX_NAMES.fullmatch(names[c])]):
        columns.remove(index[0])
    if len(columns) > width:
        columns = _numbered_alike(columns, names, width)
    if len(columns) != width:
        return None
    return Columns(len(names), _in_order(columns, names), _in_order(observables, names))


def _numbered_alike(columns: list[int], names: list[str], width: int) -> list[int]:
    """The largest group of columns that are one name with a number each."""
    groups = defaultdict(list)
    for column in columns:
        if match := _NUMBERED.fullmatch(names[column]):
            groups[match[1], match[3]].append(column)
    name, group = max(groups.items(), key=lambda item: len(item[1]), default=(("", ""), []))
    if any(name) and len(group) > width:
        raise InputError(f"the header names {len(group)} bits, from {names[group[0]]} on, and a shot has {width}")
    return group


def _in_order(columns: list[int], names: list[str]) -> list[int]:
    """By their numbers, if they are one name with a number each, such as D0 to D17. Else as they stand."""
    matches = [match for column in columns if (match := _NUMBERED.fullmatch(names[column]))]
    if len(matches) < len(columns) or len({(match[1], match[3]) for match in matches}) != 1:
        return columns
    numbers = [int(match[2]) for match in matches]
    if len(set(numbers)) < len(numbers):
        raise InputError("two columns have the same name")
    if min(numbers) > 1 or max(numbers) - min(numbers) >= len(numbers):
        span = f"{names[columns[0]]} to {names[columns[-1]]}"
        raise InputError(f"the columns {span} are not numbered from 0 or 1 without a gap, so their order is unknown")
    return [column for _, column in sorted(zip(numbers, columns, strict=True))]
