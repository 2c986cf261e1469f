"""Results in sinter's CSV format, appended as they come, so that a sweep can be resumed.

A row is one decoder's block of 1,024 shots. `json_metadata` has `d`, `p`, `noise`, `seed` and `format_version`. Where
they apply, it has `search`, `search_method`, `method`, `rounds`, `qubits`, `observables`, `folder`, and digests of the
`model`, the `circuit`, the `postselected` detectors and the `recorded` shots. Rows of another method or model stay in
the file, and are not added to; only our decoder's rows of method 2 still count, with a warning. `custom_counts` has the
fallbacks, the paired counts, any counts by gap, and the version of stim that drew the shots. Resuming under another
version warns, since a decoder that catches up gets other shots.

A file that was cut short or saved by a spreadsheet is rewritten in the clean form, with any columns that were added.
Runs with one seed have the same shots. Where such files have been joined, the repeated rows are dropped. Where
`sinter combine` has summed them, the custom count `first_rows` is above 1, and the file is refused.

`eval --json` prints the fields of each `Result` instead, with `success_rate`, `interval` and any `error_per_round`.
In a family it adds `lambda` and `lambda_error`; and `threshold`, `threshold_error` and `threshold_fit_error`, or else
`bracket`, either end of which may be null.
"""

import dataclasses
import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from toric_dist.evaluation.ledger_file import (
    COLUMNS,
    FIRST_ROWS,
    VERSION,
    Row,
    Table,
    counts_in,
    custom_counts,
    encoded,
    experiment_of,
    read_table,
)
from toric_dist.evaluation.points import OF_THE_MODEL, Point
from toric_dist.evaluation.results import CUSTOM_COUNTS, Result, merged
from toric_dist.support import atomic
from toric_dist.support.errors import InputError
from toric_dist.support.gaps import as_custom_counts
from toric_dist.support.locks import locked
from toric_dist.support.progress import say

_SEARCH_METHOD = 2  # raised whenever an effort comes to mean something else, so that such rows never merge
_OLDER = (
    "warning: earlier rows are from a release whose decoder failed more of the rarest errors, and they count too; "
    "to leave them out, start a new file"
)


class Ledger:
    """The rows of one decoder, point, seed and model cover its shots from the first on, without gaps."""

    def __init__(self, stream: BinaryIO, table: Table, seed: int, model_digest: str) -> None:
        self._stream = stream
        self._seed = seed
        self._model_digest = model_digest
        self._added_columns = len(table.columns) - len(COLUMNS)
        self._warned_of: set[str] = set()
        self._earlier: dict[str, list[Row]] = {}
        for row in table.rows:
            self._earlier.setdefault(experiment_of(row), []).append(row)

    def recall(self, point: Point, blank: Result) -> Result:
        total = blank
        metadata = self._metadata(point, blank)
        for former in [*({"method": method} for method in point.former_methods_of(blank.decoder)), {}]:
            like = {"decoder": blank.decoder, "json_metadata": json.dumps(metadata | former)}
            for row in self._earlier.get(experiment_of(like), []):
                self._warn_of_other_samplers(point, row)
                if former and _OLDER not in self._warned_of:
                    say(_OLDER)
                    self._warned_of.add(_OLDER)
                total = merged(total, dataclasses.replace(blank, **counts_in(row)))
        return total

    def append(self, point: Point, parts: Iterable[Result], *, first_shot: int) -> None:
        rows = []
        for part in parts:
            custom = {name: getattr(part, name) for name in CUSTOM_COUNTS if getattr(part, name)}
            custom |= as_custom_counts(part.gaps)
            if point.sampler:
                custom[point.sampler] = part.drawn
            if first_shot == 0:
                custom[FIRST_ROWS] = 1
            counts = (part.drawn, part.failures, part.discards, f"{part.seconds:.6f}")
            described = (
                part.decoder,
                *_identity(part.decoder, self._metadata(point, part)),
                json.dumps(custom) if custom else "",
            )
            rows.append((*counts, *described, *[""] * self._added_columns))
        data = encoded(rows)
        while data:  # a full disk writes what fits, and says so only on the next call
            data = data[self._stream.write(data) :]

    def _warn_of_other_samplers(self, point: Point, row: Row) -> None:
        others = {name for name in custom_counts(row) if name.startswith("stim ") and name != point.sampler}
        for other in sorted(others - self._warned_of):
            say(
                f"warning: earlier rows were drawn by {other}, and this is {point.sampler}, whose seeds give other "
                "shots. Every rate stays valid, but a decoder that has to catch up is not compared on the same shots; "
                "for that, start a new file"
            )
        self._warned_of |= others

    def _metadata(self, point: Point, result: Result) -> dict[str, Any]:
        metadata = {"d": result.d, "p": result.p, "noise": result.noise, "seed": self._seed, "format_version": VERSION}
        metadata |= point.identity
        metadata |= {"search": result.search, "search_method": _SEARCH_METHOD} if result.search else {}
        if result.decoder in OF_THE_MODEL:
            metadata |= {"model": self._model_digest}
        method = point.method_of(result.decoder)
        return metadata | ({"method": method} if method > 1 else {})


def _identity(decoder: str, metadata: dict[str, Any]) -> tuple[str, str]:
    """sinter's `strong_id` and `json_metadata`."""
    text = json.dumps(metadata, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(f"{decoder} {text}".encode()).hexdigest(), text


@contextmanager
def open_ledger(path: Path, seed: int, model: Path | None) -> Iterator[Ledger]:
    atomic.require_writable(path)
    if path.exists() and not path.is_file():
        raise InputError(f"{path} must be a regular file, to be resumed from")
    refusal = f"{path} is in use by another eval; give each its own file, and its own --seed if they share a point"
    with locked(path.resolve().with_name(f".{path.resolve().name}.lease"), refusal):
        path.touch()
        table = read_table(path)
        clean = encoded([table.columns, *([row.get(name, "") for name in table.columns] for row in table.rows)])
        if path.read_bytes() != clean:  # new, cut short, joined, or saved by a spreadsheet
            atomic.write_bytes(path, clean)
        with path.open("ab", buffering=0) as stream:
            yield Ledger(stream, table, seed, hashlib.sha256(model.read_bytes()).hexdigest()[:16] if model else "")
