"""Write, then rename: a reader sees the old file or the whole new one."""

import errno
import glob
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, NamedTuple

from toric_dist.support.errors import InputError


class _Draft(NamedTuple):
    path: Path
    target: Path


_drafts: ContextVar[list[_Draft] | None] = ContextVar("drafts", default=None)


@contextmanager
def together() -> Iterator[list[_Draft]]:
    """The files that are replaced inside the block all appear when it ends, or else none does."""
    if (outer := _drafts.get()) is not None:
        yield outer
        return
    drafts: list[_Draft] = []
    token = _drafts.set(drafts)
    try:
        yield drafts
        for draft in drafts:
            draft.path.replace(draft.target)
        for folder in {draft.target.parent for draft in drafts}:
            sync_folder(folder)
    finally:
        _drafts.reset(token)
        for draft in drafts:
            _discard(draft.path)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream whose contents become `path` if the block ends without an error."""
    if path.exists() and not path.is_file():  # a device or a pipe must not be renamed over
        with _blaming(path, path), path.open("wb") as stream:
            yield stream
        return
    target = path.resolve()  # write through a symbolic link
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with _blaming(path, draft):
            with draft.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            with together() as drafts:
                drafts.append(_Draft(draft, target))
    except BaseException:
        _discard(draft)
        raise


@contextmanager
def _blaming(path: Path, written: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.filename in (None, str(written)) and error.errno != errno.EBADF:  # that is a closed standard stream
            error.filename = str(path)
        raise


def _discard(draft: Path) -> None:
    if draft.exists():  # on a read-only disk, even removing nothing is an error
        draft.unlink()


def remove_drafts(folder: Path, names: Iterable[str]) -> None:
    """What `replacing` left of these files when it was killed, and nothing else."""
    for name in names:
        for draft in folder.glob(f".{glob.escape(name[:100])}.{'[0-9a-f]' * 8}.tmp"):
            draft.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes) -> None:
    with replacing(path) as stream:
        stream.write(data)


def sync_folder(folder: Path) -> None:
    """Make a rename inside `folder` durable."""
    if not hasattr(os, "O_DIRECTORY"):  # Windows cannot open a folder
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def require_writable(path: Path) -> None:
    """Refuse an output path before the long work that would end in writing it, and clear what a killed run left."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    remove_drafts(path.resolve().parent, [path.resolve().name])
