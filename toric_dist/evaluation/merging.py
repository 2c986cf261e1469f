"""Results files, ours or sinter's own, as one result for each point and decoder."""

import dataclasses
import json
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from toric_dist.evaluation.ledger_file import Row, counts_in, experiment_of, is_ours, metadata_of, read_table
from toric_dist.evaluation.results import Result, merged
from toric_dist.evaluation.sinter_names import NUMBERS, Stated, families_of, number_for, stated_by, terms_in
from toric_dist.support.errors import InputError
from toric_dist.support.intervals import wilson
from toric_dist.support.progress import say

_NUMBER = re.compile(r"\d+(\.\d+)?(e-?\d+)?")


class _Run(NamedTuple):
    path: Path
    rows: list[Row]

    @property
    def shots(self) -> int:
        return sum(int(row["shots"]) for row in self.rows)


def read_results(paths: Sequence[Path], expressions: Mapping[str, str] = {}) -> list[Result]:
    """Seeds are summed. `expressions` give the `family`, or any of `NUMBERS`, in place of the usual keys."""
    experiments: dict[str, list[_Run]] = defaultdict(list)
    for run in _runs_in(paths):
        experiments[experiment_of(run.rows[0], with_seed=False)].append(run)
    latest = [_Run(runs[-1].path, runs[-1].rows[-1:]) for runs in experiments.values()]  # which states the most
    names, stated = zip(*(_described(run, expressions) for run in latest), strict=True) if latest else ((), ())
    results = []
    for runs, (path, [row]), name, own, family in zip(
        experiments.values(), latest, names, stated, families_of(stated), strict=True
    ):
        family = str(_evaluated("family", expressions["family"], path, row)) if "family" in expressions else family
        search = metadata_of(row).get("search", 0) if is_ours(row) else 0
        numbers: dict[str, Any] = {"d": None, "p": None, **own.numbers}
        total = blank = Result(decoder=row["decoder"], noise=name, family=family, search=search, **numbers)
        for each in (each for run in runs for each in run.rows):
            total = merged(total, dataclasses.replace(blank, **counts_in(each)))
        results += [total] * bool(total.drawn)
    if not results:
        raise InputError(f"no results are in {', '.join(map(str, paths))}")
    results = _with_observables(results, "--observables" if "observables" in expressions else "the metadata")
    return sorted(results, key=lambda result: (result.family, result.d or 0, result.p or 0, result.rounds or 0))


def _runs_in(paths: Sequence[Path]) -> list[_Run]:
    """Where several files hold the shots of one seed, the one with the most counts."""
    runs: dict[tuple[str, Path | None], _Run] = {}
    for path in {path.resolve(): path for path in paths}.values():
        own: dict[tuple[str, Path | None], _Run] = {}
        for row in read_table(path).rows:
            key = experiment_of(row), None if is_ours(row) else path
            own.setdefault(key, _Run(path, [])).rows.append(row)
        if own.keys() & runs.keys():
            say(f"warning: {path} repeats shots of another file, from a run with the same seed; they count once")
        runs |= {key: max(run, runs.get(key, run), key=lambda each: each.shots) for key, run in own.items()}
    return list(runs.values())


def _described(run: _Run, expressions: Mapping[str, str]) -> tuple[str, Stated]:
    """A name for its circuit, and what is stated of that."""
    [row] = run.rows
    metadata = metadata_of(row)
    if is_ours(row):
        name = "/".join(str(metadata[key]) for key in ("folder", "noise") if metadata.get(key))
        beside = {field: metadata[field] for field in NUMBERS if metadata.get(field) is not None}
    else:
        beside = {key: value for key, value in metadata.items() if key != "path"}
        name = str(metadata.get("path") or "")
    given = {}
    for field in expressions.keys() & NUMBERS:
        given[field] = number_for(field, value := _evaluated(field, expressions[field], run.path, row))
        if given[field] is None:
            raise InputError(
                f"--{field} {expressions[field]} gives {value!r} for {row['json_metadata']}, and no count or rate"
            )
    # Keys that an expression reads are no part of the family.
    read = {word for field in given for word in re.findall(r"\w+", expressions[field])}
    terms = terms_in(name) if name else {}
    if not is_ours(row) and "d" not in stated_by(terms).numbers:  # such a name holds d and p in some other form
        terms = {key if value or key.endswith("/") else _NUMBER.sub("#", key): value for key, value in terms.items()}
    stated = stated_by({key: value for key, value in (terms | beside).items() if key not in read or key in NUMBERS})
    name = name or ",".join(f"{key}={value}" for key, value in beside.items()) or row["json_metadata"]
    return name, stated._replace(numbers=stated.numbers | given)


class _Attributes:
    def __init__(self, metadata: Mapping[str, Any]) -> None:
        self.__dict__.update(metadata)

    def __getattr__(self, name: str) -> None:
        """As in sinter, a key that is missing is None."""


def _evaluated(flag: str, expression: str, path: Path, row: Row) -> Any:
    """The expression is the user's own Python, as in `sinter plot`. Nothing from a file is ever run."""
    names = {"metadata": json.loads(row["json_metadata"]), "m": _Attributes(metadata_of(row)), "file": str(path)}
    try:
        return eval(expression, names | {"decoder": row["decoder"], "strong_id": row["strong_id"]})
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"--{flag} {expression} fails on {row['json_metadata']}, with {cause}") from None


def _with_observables(results: list[Result], source: str) -> list[Result]:
    """One is assumed where none is stated, unless the family's failures rule that out."""
    unknown = [result for result in results if result.rounds and not result.observables]
    ruled_out = {result.family for result in unknown if wilson(result.failures, result.shots, z=5)[0] > 0.5}
    if counts := sorted({result.observables for result in results if result.rounds and result.observables}):
        say(f"observables: {', '.join(map(str, counts))}, from {source}")
    if any(result.family not in ruled_out for result in unknown):
        say("observables: 1 is assumed where no count is stated; --observables N gives another")
    if ruled_out:
        say("observables: no count is stated, and it cannot be 1; for rates a round, give --observables N")
    assumed = {id(result) for result in unknown if result.family not in ruled_out}
    return [dataclasses.replace(own, observables=1) if id(own) in assumed else own for own in results]
