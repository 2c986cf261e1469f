"""The rows of docs/settings.md, as the settings themselves state them."""

import dataclasses
import math
from typing import get_args


def settings_rows(schema):
    for field in dataclasses.fields(schema):
        default = str(field.default).lower() or '""'
        idle = [f"`{other} = {str(value).lower()}`" for name, other, value in schema.NO_EFFECT if name == field.name]
        note = f" No effect with {' or '.join(idle)}." if idle else ""
        yield f"| `{field.name}` | `{default}` | {_values(field)} | {field.metadata['meaning']}{note} |"


def _values(field):
    if choices := get_args(field.type):
        return ", ".join(f"`{choice}`" for choice in choices)
    if field.type in (bool, str):
        return "`true`, `false`" if field.type is bool else "text"
    low, high = field.metadata["range"]
    if high == math.inf:
        return f"at least {low:g}"
    return f"{low:g} to {high:,.10g}" if high < 2**39 else f"{low:g} to 2^{math.log2(high):.0f}"
