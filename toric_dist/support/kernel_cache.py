"""numba's cache on disk, made safe against upgrades, kills and full disks."""

import functools
import hashlib
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from toric_dist.support.progress import say

_IMPORT = re.compile(rb"^from toric_dist\.([\w.]+) import", re.MULTILINE)
_PACKAGE = Path(__file__).parents[1]
_announcing: ContextVar[bool] = ContextVar("announcing", default=False)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """If a kernel must be compiled inside the block, say so; once in a process."""
    token = _announcing.set(True)
    try:
        yield
    finally:
        _announcing.reset(token)


@functools.cache
def _announce() -> None:
    say("compiling the decoder's kernels; this takes about a minute, and they are then cached")


class KernelCache(FunctionCache):  # type: ignore[misc]
    """numba's own watches the kernel's file but not its imports, and lists an entry before it has written it."""

    def __init__(self, function: Callable[..., Any], *, allocates: bool) -> None:
        super().__init__(function)
        self._allocates = allocates
        # Now, while the files are those that were imported. An upgrade may replace them before the first call.
        self._digest = _digest(Path(function.__code__.co_filename))

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), self._digest

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            loaded = self._load(signature, context)
        except Exception:  # cut short, unreadable, or naming a type that is gone
            loaded = None
            with suppress(OSError):
                self.flush()
        if loaded is None and _announcing.get():
            _announce()
        return loaded

    def _load(self, signature: Any, context: Any) -> Any:
        """numba would first import all that compiling takes, scipy included, which only allocating may need."""
        if self._allocates:
            return super().load_overload(signature, context)
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):
            if self._impl.check_cachable(data):
                self._impl.locator.ensure_cache_path()
                self._save(self._index_key(signature, data.codegen), self._impl.reduce(data))

    def _save(self, key: Any, data: Any) -> None:
        """The data first, under a name never used before, so that an index can name no other code."""
        files = self._cache_file
        stem = f"{self._impl.filename_base}.{self._digest[:12]}"
        name = f"{stem}.{uuid.uuid4().hex[:12]}.nbc"
        files._save_data(name, data)
        entries = {other: file for other, file in files._load_index().items() if file.startswith(stem)}
        files._save_index(entries | {key: name})
        for path in Path(self.cache_path).glob(f"{self._impl.filename_base}.*.nbc"):
            if not path.name.startswith(stem):
                path.unlink(missing_ok=True)


@functools.cache
def _digest(path: Path) -> str:
    """Of a module's source, and that of every module of ours that it imports."""
    source = path.read_bytes()
    modules = [_PACKAGE.joinpath(*name.decode().split(".")).with_suffix(".py") for name in _IMPORT.findall(source)]
    digests = [_digest(module) for module in modules if module.is_file()]
    return hashlib.sha256(source + "".join(digests).encode()).hexdigest()
