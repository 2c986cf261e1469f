"""The file behind a ledger: sinter's CSV, as spreadsheets save it and as people join it."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from toric_dist.evaluation.points import BLOCK
from toric_dist.evaluation.results import CUSTOM_COUNTS
from toric_dist.evaluation.sinter_names import NUMBERS
from toric_dist.support.errors import InputError
from toric_dist.support.gaps import gaps_in
from toric_dist.support.progress import say
from toric_dist.support.text import as_text
from toric_dist.support.versions import require_readable

VERSION = 1
COLUMNS = ("shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata", "custom_counts")
FIRST_ROWS = "first_rows"
"""A custom count of 1 in the row that holds shot 0. It shows shots counted twice, even in summed rows."""

Row = dict[str, str]


class Table(NamedTuple):
    columns: list[str]
    """sinter's, then any that the user has added."""
    rows: list[Row]


class _Line(NamedTuple):
    number: int
    headers: int
    """Above it. Files that were joined whole bring one each."""
    row: Row


def read_table(path: Path) -> Table:
    """Where files of the same shots have been joined, the longest run of them is kept."""
    columns, lines = _parsed(path)
    runs: dict[str, list[list[_Line]]] = {}
    for line in lines:
        own = runs.setdefault(experiment_of(line.row), [])
        if not own or _starts_again(line, own[-1]):
            own.append([])
        own[-1].append(line)
    kept = {line.number for own in runs.values() for line in max(own, key=_shots)}
    if repeated := len(lines) - len(kept):
        say(f"warning: {path} held the same shots twice, from runs with one seed; dropping {repeated:,} repeated rows")
    return Table(columns, [line.row for line in lines if line.number in kept])


def encoded(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def custom_counts(row: Row) -> dict[str, int]:
    return dict(json.loads(row["custom_counts"] or "{}"))


def counts_in(row: Row) -> dict[str, Any]:
    """As fields of a `Result`."""
    custom, discards = custom_counts(row), int(row["discards"] or 0)
    shots = int(row["shots"]) - discards
    counts = {"shots": shots, "discards": discards, "successes": shots - int(row["errors"]), "gaps": gaps_in(custom)}
    return counts | {"seconds": float(row["seconds"])} | {name: custom.get(name, 0) for name in CUSTOM_COUNTS}


def metadata_of(row: Row) -> dict[str, Any]:
    metadata = json.loads(row["json_metadata"])
    return metadata if isinstance(metadata, dict) else {}


def is_ours(row: Row) -> bool:
    return metadata_of(row).keys() >= {"seed", "format_version", "noise"}


def experiment_of(row: Row, *, with_seed: bool = True) -> str:
    """Equal for rows whose counts may be added. In ours, a circuit is known by its digest, whatever is said of it."""
    if not is_ours(row):
        return json.dumps([row["decoder"], row["strong_id"], json.loads(row["json_metadata"])], sort_keys=True)
    metadata = metadata_of(row)
    left_out = (*(() if with_seed else ["seed"]), *((*NUMBERS, "folder") if "circuit" in metadata else ()))
    return json.dumps([row["decoder"], sorted(item for item in metadata.items() if item[0] not in left_out)])


def _shots(run: list[_Line]) -> int:
    return sum(int(line.row["shots"]) for line in run)


def _starts_again(line: _Line, run: list[_Line]) -> bool:
    if not is_ours(line.row):
        return False  # sinter's own rows are all new shots
    if custom_counts(line.row).get(FIRST_ROWS) or line.headers != run[-1].headers:
        return True
    # Where no row is marked: ours never cross the end of a block.
    shots = int(line.row["shots"])
    return int(run[-1].row["shots"]) < BLOCK and _shots(run) % BLOCK + shots > BLOCK >= shots


def _parsed(path: Path) -> tuple[list[str], list[_Line]]:
    with path.open("rb") as stream:
        lines = [line.lstrip("\ufeff") for line in as_text(stream) if not line.startswith("sep=")]
    first = next((line for line in lines if line.strip()), "")
    reader = csv.reader(lines, delimiter=max(",;\t", key=first.count), skipinitialspace=True)
    columns = list(COLUMNS)
    header: list[str] = []
    headers = 0
    rows = []
    try:
        for cells in ([cell.strip() for cell in cells] for cells in reader if any(map(str.strip, cells))):
            names = [cell.lower() if cell.lower() in COLUMNS else cell for cell in cells]
            if set(COLUMNS[:-1]) <= set(names):
                header = names
                headers += 1
                columns += [name for name in header if name and name not in columns]
            elif not header:
                raise InputError(f"{path} is not a sinter CSV: its header lacks some of {','.join(COLUMNS)}")
            elif row := _whole_row(header, cells, path):
                rows.append(_Line(reader.line_num, headers, row))
            elif reader.line_num < len(lines) or lines[-1].endswith("\n"):  # else the row that a kill cut short
                raise InputError(f"{path}, line {reader.line_num}: not a row of results")
    except csv.Error as error:
        raise InputError(f"{path} is not a sinter CSV: {error}") from None
    return columns, rows


def _whole_row(header: list[str], cells: list[str], path: Path) -> Row | None:
    try:
        row = {"custom_counts": "", **dict(zip(header, cells, strict=True))}
        row["seconds"] = row["seconds"].replace(",", ".")
        for name in ("shots", "errors", "discards"):
            row[name] = re.sub(r"[.,]0$", "", row[name])
        counts = custom_counts(row)
        metadata = json.loads(row["json_metadata"])
        if not 0 <= int(row["errors"]) <= int(row["shots"]) - int(row["discards"] or 0) or not math.isfinite(
            float(row["seconds"])
        ):
            return None
    except (ValueError, TypeError):
        return None
    if not all(isinstance(count, int) for count in counts.values()):
        return None
    if isinstance(metadata, dict):
        require_readable(path, metadata.get("format_version", VERSION), VERSION)
    if counts.get(FIRST_ROWS, 0) > 1:
        raise InputError(
            f"{path} sums runs that had the same seed, and so counts the same shots {counts[FIRST_ROWS]} times; "
            "go on from one of the files that were combined, or give each run its own --seed"
        )
    return row
