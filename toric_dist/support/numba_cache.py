"""numba's cache on disk, made safe against upgrades, kills, full disks and read-only installations."""

import functools
import hashlib
import re
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import config
from numba.core import caching
from numba.core.runtime import rtsys

_IMPORT = re.compile(rb"^from toric_dist\.([\w.]+) import", re.MULTILINE)
_PACKAGE = Path(__file__).parents[1]


class _BesideTheSource(caching.InTreeCacheLocator):  # type: ignore[misc]
    """numba passes over a folder that it cannot write to, even if the kernels are there."""

    def ensure_cache_path(self) -> None:
        pass


class _Places(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _BesideTheSource)


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """numba's own watches the kernel's file but not its imports, and lists an entry before it has written it."""

    _impl_class = _Places

    def __init__(self, function: Callable[..., Any], *, allocates: bool, on_miss: Callable[[bool], None]) -> None:
        """`on_miss` is told whether what is compiled can be saved."""
        super().__init__(function)
        self._allocates = allocates
        self._on_miss = on_miss
        self._source = function.__code__.co_filename
        # Now, while the files are those that were imported. An upgrade may replace them before the first call.
        self._digest = _digest(Path(self._source))

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), self._digest

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            loaded = self._load(signature, context)
        except Exception:  # cut short, unreadable, or naming a type that is gone
            loaded = None
            with suppress(OSError):
                self.flush()
        if loaded is None:
            self._on_miss(not isinstance(self._impl.locator, _BesideTheSource))
        return loaded

    def _load(self, signature: Any, context: Any) -> Any:
        """numba would first import all that compiling takes, scipy included, which only allocating may need."""
        if self._allocates:
            context.refresh()
        else:
            rtsys.initialize(context)
        key = self._index_key(signature, context.codegen())
        data = self._cache_file.load(key) or self._installed(key)
        return None if data is None else self._impl.rebuild(context, data)

    def _installed(self, key: Any) -> Any:
        """What was compiled when a container or a cluster's module was built, and is now read-only."""
        locator = self._impl.locator
        folders = [Path(self._source).with_name("__pycache__")]
        if config.CACHE_DIR:
            folders.append(Path(config.CACHE_DIR, locator.get_suitable_cache_subpath(self._source)))
        for folder in folders:
            with suppress(Exception):
                index = caching.IndexDataCacheFile(str(folder), self._impl.filename_base, locator.get_source_stamp())
                if data := index.load(key):
                    return data
        return None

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
