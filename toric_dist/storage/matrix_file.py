"""A check matrix, dense or sparse, as numpy, scipy or a text file holds it. Nothing is unpickled."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from toric_dist.storage.shots.words import bits_of, words_of
from toric_dist.support.errors import InputError
from toric_dist.support.text import as_text

MAX_BYTES = 1 << 30


def read_matrix(path: Path) -> Any:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError("it is over 1 GiB, too large for a check matrix")
        with path.open("rb") as stream:
            head = stream.read(16)
        if head.startswith(b"\x93NUMPY"):
            return np.load(path, allow_pickle=False)
        if head.startswith(b"PK"):
            return _from_archive(path)
        return scipy.io.mmread(path) if head.startswith(b"%%MatrixMarket") else _from_text(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} holds no check matrix: {error}") from None


def _from_archive(path: Path) -> Any:
    with np.load(path, allow_pickle=False) as archive:
        if "format" in archive:
            return scipy.sparse.load_npz(path)
        if len(archive.files) != 1:
            raise InputError(
                f"it has {len(archive.files)} entries; save one matrix with np.save or scipy.sparse.save_npz"
            )
        return archive[archive.files[0]]


def _from_text(path: Path) -> Any:
    with path.open("rb") as stream:
        rows = [bits_of(words_of(line)) for line in as_text(stream) if words_of(line.split("#")[0])]
    if len(set(map(len, rows))) != 1:
        raise InputError("it needs one row a line, all of one length, with no header")
    return np.frombuffer("".join(rows).encode(), np.uint8).reshape(len(rows), -1) & 1
