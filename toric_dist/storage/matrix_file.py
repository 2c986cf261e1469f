"""A check matrix or a table of priors, dense or sparse, as numpy, scipy or text holds it. Nothing is unpickled."""

import io
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from toric_dist.storage.alist import Fits, from_alist, looks_like_alist
from toric_dist.storage.shots.columns import INDEX_NAMES, columns_of
from toric_dist.storage.shots.table import COMMENT, Table
from toric_dist.storage.shots.words import bits_of, words_of
from toric_dist.support.errors import InputError
from toric_dist.support.text import read_text

MAX_BYTES = 1 << 30


def read_matrix(path: Path, fits: Fits = lambda _: True, alist: str | None = None) -> Any:
    """An alist does not say which way round it is. `alist` states that, or else it is the way that `fits`."""

    def parse(lines: list[str]) -> Any:
        rows = [words for line in lines if (words := words_of(line))]
        if ".alist" in path.name.lower() or looks_like_alist(rows):
            return from_alist(rows, fits, alist)
        return _from_table(lines, lambda words: list(bits_of(words)), lambda cell: cell == "1").astype(np.uint8)

    return _read(path, "check matrix", parse)


def read_priors(path: Path) -> Any:
    """A .npy file is mapped, so it may be larger than the memory."""
    return _read(path, "priors", lambda lines: _from_table(lines, list, _probability))


def _read(path: Path, what: str, parse: Callable[[list[str]], Any]) -> Any:
    try:
        with path.open("rb") as stream:
            head = stream.read(16)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    is_text = not head.startswith((b"\x93NUMPY", b"PK"))
    text = read_text(path, MAX_BYTES, "a matrix in text") if is_text else ""
    try:
        if not is_text:
            return _from_archive(path) if head.startswith(b"PK") else np.asarray(np.load(path, "r", allow_pickle=False))
        if text.lstrip().lower().startswith("%%matrixmarket"):
            return scipy.io.mmread(io.StringIO(text.strip() + "\n"))
        return parse([COMMENT.split(line, 1)[0] for line in text.splitlines()])
    except (ValueError, KeyError, EOFError, OverflowError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} holds no {what} that can be read: {error}") from None


def _from_archive(path: Path) -> Any:
    if path.stat().st_size > MAX_BYTES:
        raise InputError("it is over 1 GiB, the limit for any format but .npy")
    with np.load(path, allow_pickle=False) as archive:
        if "format" in archive:
            return scipy.sparse.load_npz(path)
        if len(archive.files) != 1:
            raise InputError(
                f"it has {len(archive.files)} entries; save one matrix with np.save or scipy.sparse.save_npz"
            )
        return archive[archive.files[0]]


def _from_table(lines: list[str], split: Callable[[list[str]], list[str]], value: Callable[[str], Any]) -> Any:
    """`split` turns a row's words into its cells. The last row says how wide the table is."""
    last = next((words for line in reversed(lines) if (words := words_of(line))), None)
    if not last:
        raise InputError("it is empty")
    table = Table(len(last) if len(last) > 1 else len(split(last)), reorders=False)
    rows: dict[int, list[str]] = {}
    number = 0
    try:
        for number, line in enumerate(lines, 1):
            if found := table.row(line, number):
                rows[number] = found
        header = table.header if len(table.header) == len(last) else []
        firsts = [words[0] for words in rows.values()]
        is_counted = "2" in firsts and firsts in ([str(k + start) for k in range(len(rows))] for start in (0, 1))
        has_index = int(is_counted or bool(header and INDEX_NAMES.fullmatch(header[0])))
        matrix: list[list[Any]] = []
        for number, words in rows.items():  # noqa: B007 (the message names it)
            matrix.append([value(cell) for cell in split(words[has_index:])])
            if len(matrix[-1]) != len(matrix[0]):
                raise InputError(f"it has {len(matrix[-1])} entries, and the first row has {len(matrix[0])}")
    except ValueError as error:
        raise InputError(f"line {number}: {error}") from None
    if not matrix:
        raise InputError("it has text, but no row")
    columns = columns_of(header[has_index:], len(matrix[0]))
    return np.array(matrix)[:, columns.bits if columns else slice(None)]


def _probability(word: str) -> float:
    return float(word[:-1]) / 100 if word.endswith("%") else float(word)
