"""Results files, ours or sinter's own, as one result for each point and decoder."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from toric_dist.evaluation.ledger_file import Row, counts_in, read_table
from toric_dist.evaluation.results import Result, merged
from toric_dist.evaluation.sinter_names import stated_by, stated_in
from toric_dist.support.errors import InputError
from toric_dist.support.progress import say

_OF_A_CIRCUIT = ("d", "p", "rounds", "qubits")
"""These follow from a circuit and its name, and earlier releases left them out."""


def read_results(paths: Sequence[Path]) -> list[Result]:
    """Seeds are summed. Where several files hold the shots of one seed, the one with the most counts."""
    runs: dict[tuple[str, Path | None], list[Row]] = {}
    for path in dict.fromkeys(path.resolve() for path in paths):
        own: dict[tuple[str, Path | None], list[Row]] = {}
        for row in read_table(path).rows:
            own.setdefault((row["strong_id"], None if _is_ours(_metadata(row)) else path), []).append(row)
        if own.keys() & runs.keys():
            say(f"warning: {path} repeats shots of another file, from a run with the same seed; they count once")
        runs |= {key: max(rows, runs.get(key, []), key=_shots) for key, rows in own.items()}

    totals: dict[str, Result] = {}
    for row in (row for rows in runs.values() for row in rows):
        key, result = _key(row), Result(**_place(row), **counts_in(row))
        totals[key] = merged(totals[key], result) if key in totals else result
    results = [result for result in totals.values() if result.shots]
    if not results:
        raise InputError(f"no results are in {', '.join(map(str, paths))}")
    return sorted(results, key=lambda result: (stated_in(result.noise).family, result.d or 0, result.p or 0))


def _metadata(row: Row) -> dict[str, Any]:
    metadata = json.loads(row["json_metadata"])
    return metadata if isinstance(metadata, dict) else {}


def _is_ours(metadata: dict[str, Any]) -> bool:
    return metadata.keys() >= {"seed", "format_version", "noise"}


def _shots(rows: list[Row]) -> int:
    return sum(int(row["shots"]) for row in rows)


def _key(row: Row) -> str:
    metadata = _metadata(row)
    if not _is_ours(metadata):
        return row["strong_id"]
    left_out = ("seed", *(_OF_A_CIRCUIT if "circuit" in metadata else ()))
    return json.dumps([row["decoder"], {name: value for name, value in metadata.items() if name not in left_out}])


def _place(row: Row) -> dict[str, Any]:
    metadata = _metadata(row)
    if _is_ours(metadata):
        name = str(metadata["noise"])
        given = stated_by({field: metadata[field] for field in _OF_A_CIRCUIT if metadata.get(field)})
        stated = [own or named for own, named in zip(given, stated_in(name), strict=True)]
    else:
        name = Path(str(metadata["path"])).name if "path" in metadata else ""
        name = name or ",".join(f"{key}={value}" for key, value in metadata.items()) or row["strong_id"][:8]
        stated = list(stated_in(name))
    numbers = dict(zip(_OF_A_CIRCUIT, stated[1:], strict=True))
    return {"decoder": row["decoder"], "noise": name, "search": metadata.get("search", 0), **numbers}
