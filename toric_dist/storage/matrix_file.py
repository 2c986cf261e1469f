"""A check matrix or a table of priors, dense or sparse, as numpy, scipy or text holds it. Nothing is unpickled."""

import io
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from toric_dist.storage.shots.words import bits_of, words_of
from toric_dist.support.arrays import Array
from toric_dist.support.compression import blaming_compression, decompressed
from toric_dist.support.errors import InputError
from toric_dist.support.text import as_text

MAX_BYTES = 1 << 30
_HEADER = re.compile(r"\d*[a-df-z_].*|e\d*|e[a-z_].*")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # not a spreadsheet's #REF!
_NOT_A_HEADER = ("true", "false", "nan", "inf")


def read_matrix(path: Path) -> Any:
    return _read(path, "check matrix", _bit_matrix)


def read_priors(path: Path) -> Any:
    """A .npy file is mapped, so it may be larger than the memory."""
    return _read(path, "priors", _float_matrix)


def _read(path: Path, what: str, parse: Callable[[list[list[str]]], Any]) -> Any:
    try:
        with path.open("rb") as stream:
            head = stream.read(16)
        if head.startswith(b"\x93NUMPY"):
            return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
        if path.stat().st_size > MAX_BYTES:
            raise InputError("it is over 1 GiB, the limit for any format but .npy")
        if head.startswith(b"PK"):
            return _from_archive(path)
        text = _text_of(path)
        if text.lower().startswith("%%matrixmarket"):
            return scipy.io.mmread(io.StringIO(text + "\n"))
        rows = [words_of(_COMMENT.sub("", line)) for line in text.splitlines()]
        rows = [row for row in rows if row]
        if not rows:
            raise InputError("it is empty")
        is_alist = ".alist" in path.name.lower() or (parse is _bit_matrix and _looks_like_alist(rows))
        return _from_alist(rows) if is_alist else parse(_without_labels(rows))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, KeyError, EOFError, OverflowError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} holds no {what}: {error}") from None


def _text_of(path: Path) -> str:
    with path.open("rb") as stream, blaming_compression(path):
        text = as_text(decompressed(stream)).read(MAX_BYTES + 1)
    if len(text) > MAX_BYTES:
        raise InputError("it is over 1 GiB unpacked, the limit for any format but .npy")
    return text.replace("\N{NO-BREAK SPACE}", " ").strip("\x1a \t\n")


def _from_archive(path: Path) -> Any:
    with np.load(path, allow_pickle=False) as archive:
        if "format" in archive:
            return scipy.sparse.load_npz(path)
        if len(archive.files) != 1:
            raise InputError(
                f"it has {len(archive.files)} entries; save one matrix with np.save or scipy.sparse.save_npz"
            )
        return archive[archive.files[0]]


def _without_labels(rows: list[list[str]]) -> list[list[str]]:
    """Titles and column names above the table, and the numbers of its rows, as spreadsheets and pandas write them."""
    while len(rows) > 1 and (_are_names(rows[0], len(rows[-1])) or (len(rows[0]) > 2 and _count_from_zero(rows[0]))):
        rows = rows[1:]
    return [row[1:] for row in rows] if len(rows) > 2 and _count_from_zero([row[0] for row in rows]) else rows


def _are_names(words: list[str], width: int) -> bool:
    """A row of values with one bad cell is no header: to skip it would lose a row in silence."""
    values = [word for word in words if not _is_name(word)]
    are_column_numbers = _count_from_zero(values) or _count_from_zero(["0", *values])
    return any(map(_is_name, words[:2])) and (len(values) < max(2, width - 1) or are_column_numbers)


def _is_name(word: str) -> bool:
    return bool(_HEADER.fullmatch(word)) and word not in _NOT_A_HEADER


def _count_from_zero(words: list[str]) -> bool:
    return all(word == str(number) for number, word in enumerate(words))


def _require_even(lengths: list[int]) -> None:
    for row, length in enumerate(lengths):
        if length != lengths[0]:
            raise InputError(f"row {row} has {length} entries, and row 0 has {lengths[0]}; it needs one row a line")


def _bit_matrix(rows: list[list[str]]) -> Array:
    bits = [bits_of(row) for row in rows]
    _require_even(list(map(len, bits)))
    return np.frombuffer("".join(bits).encode(), np.uint8).reshape(len(bits), -1) & 1


def _float_matrix(rows: list[list[str]]) -> Array:
    _require_even(list(map(len, rows)))
    return np.array([[float(word[:-1]) / 100 if word.endswith("%") else float(word) for word in row] for row in rows])


def _looks_like_alist(rows: list[list[str]]) -> bool:
    return len(rows) > 4 and len(rows[0]) == len(rows[1]) == 2 and rows[0][0] == str(len(rows[2])) != "2"


def _from_alist(lines: list[list[str]]) -> Any:
    """MacKay's format: the counts of columns and rows, their weights, and then each one's entries, counted from 1.

    Zeros pad the lists in some files and not in others, so the weights say where each ends.
    """
    numbers = np.array([int(word) for line in lines for word in line])
    if len(numbers) < 4 or numbers.min() < 0 or len(numbers) < 4 + numbers[:2].sum():
        raise InputError("an alist begins with its counts of columns and rows, their largest weights, and every weight")
    columns, rows = numbers[:2].tolist()
    column_weights, row_weights, entries = np.split(numbers[4:], [columns, columns + rows])
    entries = entries[entries > 0] - 1
    ones = column_weights.sum()
    if ones != row_weights.sum() or len(entries) not in (ones, 2 * ones):
        raise InputError("its lists are not as long as its weights say; is the alist cut short?")
    by_columns = entries[:ones], np.repeat(np.arange(columns), column_weights)
    matrix = scipy.sparse.csr_array((np.ones(ones, np.uint8), by_columns), (rows, columns))
    by_rows = np.repeat(np.arange(rows), row_weights), entries[ones:]
    if len(entries) > ones and (matrix != scipy.sparse.csr_array((np.ones(ones), by_rows), (rows, columns))).nnz:
        raise InputError("its lists of columns and of rows describe different matrices")
    return matrix
