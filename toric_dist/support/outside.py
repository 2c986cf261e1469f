"""A user's own code, named as `module:function`. Every process imports it by that name."""

import importlib
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from toric_dist.support.errors import InputError, unknown_name

Trust = str | Iterable[str] | None
"""The modules that the user has named, and so allows to be imported."""

_NAME = re.compile(r"\w[\w.-]*:\w+")
_PACKAGE = str(Path(__file__).parent.parent)
_importing: list[str] = []


def is_own(name: str) -> bool:
    return ":" in name


def one_of_or_own(what: str, known: Iterable[str]) -> Callable[[Any], str]:
    """Parses a setting, which may be given as the user's function itself."""

    def parse(value: Any) -> str:
        name = _name_of(value) if callable(value) else value
        if name not in known and not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise unknown_name(what, name, [*filter(None, known), "MODULE:NAME"])
        return str(name)

    return parse


def _name_of(function: Any) -> str:
    module = sys.modules.get(getattr(function, "__module__", ""))
    name = getattr(function, "__qualname__", "")
    home = getattr(module, "__name__", "")
    if home == "__main__":  # the others know a script by its file's name
        home = module.__spec__.name if module and module.__spec__ else Path(getattr(module, "__file__", "")).stem
    top = home.partition(".")[0]
    if getattr(module, name, None) is not function or not any(own.find_spec(top, None) for own in sys.meta_path):
        raise InputError(
            f"{name or repr(function)} cannot reach the other processes, which import it by name; "
            "define it at the top level of a .py file, and import it from there"
        )
    return f"{home}:{name}"


def trusted(trust: Trust) -> tuple[str, ...]:
    """`mynet`, `mynet.py` and `mynet:build` all name the module."""
    names = [trust] if isinstance(trust, str) else trust or ()
    return tuple(str(own).partition(":")[0].removesuffix(".py") for name in names for own in str(name).split(","))


def require_trusted(names: Iterable[str], trust: Trust, holder: object) -> None:
    """A file may name any module, and importing one runs it."""
    if unnamed := sorted({name.partition(":")[0] for name in names if is_own(name)} - set(trusted(trust))):
        listed = ",".join(unnamed)
        raise InputError(
            f"{holder} needs code from the module {listed}. If you trust it, add --trust {listed}, "
            f"or trust={listed!r} in Python"
        )


def imported(name: str) -> Any:
    """The working directory is searched too, last."""
    module, _, attribute = name.partition(":")
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    importlib.invalidate_caches()
    _importing.append(module)
    try:
        with blaming(f"importing {module}"):
            found = importlib.import_module(module)
    finally:
        _importing.pop()
    if not callable(getattr(found, attribute, None)):
        raise InputError(f"the module {module} has no function or class {attribute} at its top level")
    return getattr(found, attribute)


def require_not_importing() -> None:
    """A script that holds its own network is imported by every process, and must not train again there."""
    if _importing:
        raise InputError(f'{_importing[-1]} trains when it is imported: do that under `if __name__ == "__main__":`')


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """Inside the block, an error is the user's own code's, and is told in one line with its place."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        libraries = (_PACKAGE, sys.prefix, sys.base_prefix, "<")
        places = [f" ({own.filename}, line {own.lineno})" for own in frames if not own.filename.startswith(libraries)]
        raise InputError(f"{what} failed: {type(error).__name__}: {error}{''.join(places[-1:])}") from None
