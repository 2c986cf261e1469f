"""Errors whose message is written for the user; the command line prints them without a traceback."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager


class ToricDistError(Exception):
    """The work failed for a reason that the message names.

    >>> issubclass(InputError, ToricDistError)
    True
    """

    exit_code = 1


class InputError(ToricDistError, ValueError):
    """A setting, an argument or a file was refused.

    >>> import toric_dist
    >>> toric_dist.stim_circuit(d=2, p=0.1)
    Traceback (most recent call last):
    toric_dist.support.errors.InputError: d must be between 3 and 63, not 2
    """

    exit_code = 2


class ConflictError(InputError):
    """Settings that cannot hold together. Each of the `remedies` is a change of settings that ends this conflict."""

    def __init__(self, reason: str, *remedies: Mapping[str, object]) -> None:
        super().__init__(reason)
        self.remedies = remedies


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


def is_gpu_fault(error: BaseException) -> bool:
    """By name, since this module imports no torch."""
    return type(error).__name__ in ("OutOfMemoryError", "AcceleratorError") or str(error).startswith("CUDA error")


@contextmanager
def explaining_gpu_faults() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if is_gpu_fault(error):
            raise ToricDistError(describe(error)) from None
        raise


def describe(error: BaseException) -> str:
    """One line that names the cause."""
    if isinstance(error, ToricDistError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if is_gpu_fault(error):
        cause = str(error).partition("\n")[0]
        if "busy or unavailable" in cause:
            return f"{cause}. A GPU in exclusive-process mode takes one process: add --set gpu_roles=learner"
        return f"the GPU is out of memory: {cause}" if "out of memory" in cause else f"the GPU failed: {cause}"
    if isinstance(error, MemoryError):
        return f"out of memory: {error}".removesuffix(": ")
    return f"{type(error).__name__}: {error}"
