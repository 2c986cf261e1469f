"""Results in sinter's CSV format, appended as they come, so that a sweep can be resumed."""

import csv
import dataclasses
import hashlib
import io
import json
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from toric_dist.evaluation.points import Point
from toric_dist.evaluation.results import CUSTOM_COUNTS, Result, merged
from toric_dist.support import atomic
from toric_dist.support.errors import InputError
from toric_dist.support.text import as_text
from toric_dist.support.versions import require_readable

VERSION = 1
COLUMNS = ("shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata", "custom_counts")
_SEARCH_METHOD = 2  # raised whenever an effort comes to mean something else, so that such rows never merge


class Ledger:
    """The rows of one decoder, point, seed and model cover its shots from the first on, without gaps."""

    def __init__(self, stream: BinaryIO, rows: list[list[str]], seed: int, model_digest: str) -> None:
        self._stream = stream
        self._seed = seed
        self._model_digest = model_digest
        self._earlier: dict[str, list[list[str]]] = {}
        for row in rows:
            self._earlier.setdefault(row[5], []).append(row)

    def recall(self, point: Point, blank: Result) -> Result:
        total = blank
        for shots, errors, _, seconds, *_, counts in self._earlier.get(self._identity(point, blank)[0], []):
            custom = {name: count for name, count in json.loads(counts or "{}").items() if name in CUSTOM_COUNTS}
            part = dataclasses.replace(
                blank, shots=int(shots), successes=int(shots) - int(errors), seconds=float(seconds), **custom
            )
            total = merged(total, part)
        return total

    def append(self, point: Point, parts: Iterable[Result]) -> None:
        rows = []
        for part in parts:
            custom = {name: getattr(part, name) for name in CUSTOM_COUNTS if getattr(part, name)}
            counts = (part.shots, part.shots - part.successes, 0, f"{part.seconds:.6f}")
            rows.append((*counts, part.decoder, *self._identity(point, part), json.dumps(custom) if custom else ""))
        data = _encoded(rows)
        while data:  # a full disk writes what fits, and says so only on the next call
            data = data[self._stream.write(data) :]

    def _identity(self, point: Point, result: Result) -> tuple[str, str]:
        metadata = {"d": result.d, "p": result.p, "noise": result.noise, "seed": self._seed, "format_version": VERSION}
        metadata |= point.identity
        metadata |= {"search": result.search, "search_method": _SEARCH_METHOD} if result.search else {}
        metadata |= {"model": self._model_digest} if result.decoder in ("model", "control") else {}
        text = json.dumps(metadata, sort_keys=True, separators=(",", ":"))
        return hashlib.sha256(f"{result.decoder} {text}".encode()).hexdigest(), text


@contextmanager
def open_ledger(path: Path, seed: int, model: Path | None) -> Iterator[Ledger]:
    atomic.require_writable(path)
    if path.exists() and not path.is_file():
        raise InputError(f"{path} must be a regular file, to be resumed from")
    refusal = f"{path} is in use by another eval; give each its own file, and merge them with `sinter combine`"
    with atomic.locked(path, refusal):
        rows = _read(path)
        if path.read_bytes() != (clean := _encoded([COLUMNS, *rows])):  # new, cut short, or saved by a spreadsheet
            atomic.write_bytes(path, clean)
    with atomic.locked(path, refusal) as stream:
        yield Ledger(stream, rows, seed, hashlib.sha256(model.read_bytes()).hexdigest()[:16] if model else "")


def _read(path: Path) -> list[list[str]]:
    with path.open("rb") as stream:
        lines = as_text(stream).readlines()
    header = next((line for line in lines if line.strip()), "")
    reader = csv.reader(lines, delimiter=max(",;\t", key=header.count), skipinitialspace=True)
    rows: list[list[str]] = []
    try:
        filled = ([cell.strip() for cell in row] for row in reader if any(map(str.strip, row)))
        if tuple(next(filled, COLUMNS)) != COLUMNS:
            raise InputError(f"{path} is not a sinter CSV: its header is not {','.join(COLUMNS)}")
        for row in filled:
            if _is_whole(row, path):
                rows.append(row)
            elif reader.line_num < len(lines) or lines[-1].endswith("\n"):  # else the row that a kill cut short
                raise InputError(f"{path}, line {reader.line_num}: not a row of results")
    except csv.Error as error:
        raise InputError(f"{path} is not a sinter CSV: {error}") from None
    return rows


def _is_whole(row: list[str], path: Path) -> bool:
    try:
        shots, errors, _, seconds, _, _, metadata, counts = row
        whole = 0 <= int(errors) <= int(shots) and math.isfinite(float(seconds))
        whole &= isinstance(json.loads(counts or "{}"), dict)
        described = json.loads(metadata)
    except ValueError:
        return False
    if isinstance(described, dict):
        require_readable(path, described.get("format_version", VERSION), VERSION)
    return whole


def _encoded(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
