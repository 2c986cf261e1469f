"""Errors whose message is written for the user; the command line prints them without a traceback."""

import difflib
from collections.abc import Iterable


class ToricDistError(Exception):
    """The work failed for a reason that the message names."""

    exit_code = 1


class InputError(ToricDistError, ValueError):
    """A setting, an argument or a file was refused."""

    exit_code = 2


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest valid one."""
    names = sorted(valid)
    message = f"unknown {kind} {name!r}"
    for nearest in difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0):
        message += f"; the nearest is {nearest!r}"
    if len(names) <= 12:
        message += f" (choose from {', '.join(names)})"
    return InputError(message)


def missing_extra(feature: str, extra: str) -> InputError:
    """The error for a feature whose optional packages are not installed."""
    return InputError(f'{feature} needs the {extra} extra: in a clone of toric-dist, run pip install ".[{extra}]"')


def describe(error: BaseException) -> str:
    """One line that names the cause."""
    if isinstance(error, ToricDistError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return f"out of memory: {error}".removesuffix(": ")
    return f"{type(error).__name__}: {error}"
