"""What an optimization leaves behind: the best code, checked afresh, beside the baselines.

- `result.json` is what `--json` prints. An unrewarded trial counts as the whole budget.
- `code.npz` has the best code's `hx`, `hz`, `logical_x` and `logical_z`. If no code was confirmed, it is missing and
  `best_added_qubits` is null.
- `code.png` and `learning.png` draw that code and the learning curves.
- `scenario.toml` has every setting, and `agents/` each agent's clips, glow and record, saved every two seconds.

All but the pictures are at format version 1.
"""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from toric_dist.code_search import cellulation, pictures
from toric_dist.code_search.cellulation import code_at
from toric_dist.code_search.pauli import pauli_failures
from toric_dist.code_search.scenario import Scenario, Stage
from toric_dist.code_search.trials import Career
from toric_dist.code_search.verdict import Estimate, estimate, seed_of
from toric_dist.support import atomic
from toric_dist.support.intervals import wilson

VERSION = 1
_PAULI_SHOTS = 100_000
_CONFIRMING_FAILURES = 10_000  # expected at the target, which makes the rate good to about 1%
Outcome = tuple[cellulation.Path, bool]


def write_report(
    folder: Path,
    scenario: Scenario,
    careers: Sequence[Career],
    at_random: Sequence[Outcome],
    greedy: Outcome,
    threads: int,
) -> dict[str, Any]:
    stage = scenario.stages[-1]
    groups = {"agents": careers[: scenario.agents], "newcomers": careers[scenario.agents :]}
    groups = {name: group for name, group in groups.items() if group}
    tail = max(1, stage.trials // 20)
    added = {name: _mean([np.mean(career.added[-tail:]) for career in group]) for name, group in groups.items()}
    added["random"] = _mean([len(path) if met else stage.budget for path, met in at_random])
    report: dict[str, Any] = {
        "format_version": VERSION,
        "target": stage.target,
        "failure": stage.failure,
        "added_qubits": added,
        "greedy_added_qubits": len(greedy[0]) if greedy[1] else None,
        "start": _rates((), stage, _confirm((), scenario, threads), scenario.seed),
        "best_added_qubits": None,
        "logical_error_rate": None,
    }
    baselines = {"random moves": added["random"]["mean"], **({"greedy search": len(greedy[0])} if greedy[1] else {})}
    figures = {"learning.png": pictures.curve_figure(scenario, groups, baselines)}
    arrays: dict[str, Any] = {}
    for path in sorted({path for career in careers for path in career.best}, key=lambda path: (len(path), path)):
        if (fresh := _confirm(path, scenario, threads)).is_below(stage):
            report |= {
                "best_added_qubits": len(path),
                **_rates(path, stage, fresh, scenario.seed),
                "moves": _moves(path),
            }
            figures["code.png"] = pictures.code_figure(code_at(path))
            arrays = {"format_version": VERSION, **code_at(path).matrices()}
            break
    with atomic.together():
        if arrays:
            with atomic.replacing(folder / "code.npz") as stream:
                np.savez(stream, **arrays)
        for name, figure in figures.items():
            with atomic.replacing(folder / name) as stream:
                figure.savefig(stream, format="png", dpi=130)
        atomic.write_bytes(folder / "result.json", json.dumps(report, indent=1).encode())
    return report


def _confirm(path: cellulation.Path, scenario: Scenario, threads: int) -> Estimate:
    stage = scenario.stages[-1]
    return estimate(
        path, stage, math.ceil(_CONFIRMING_FAILURES / stage.target), "confirm", scenario.seed, threads=threads
    )


def _rates(path: cellulation.Path, stage: Stage, erasure: Estimate, seed: int) -> dict[str, Any]:
    code = code_at(path)
    failed = pauli_failures(code, stage.rates(code), _PAULI_SHOTS, seed_of("pauli", seed))
    return {
        "logical_error_rate": erasure.rate,
        "interval": wilson(*erasure),
        "trials": erasure.trials,
        "pauli_error_rate": failed / _PAULI_SHOTS,
        "pauli_interval": wilson(failed, _PAULI_SHOTS),
        "pauli_shots": _PAULI_SHOTS,
    }


def _moves(path: cellulation.Path) -> list[dict[str, Any]]:
    moves = []
    for step, choice in enumerate(path):
        (dual, cell, *_) = code_at(path[:step]).moves[choice]
        code = code_at(path[: step + 1])
        between = (code.vertices if dual else code.faces).ends[-1].tolist()
        moves.append({"split": "face" if dual else "vertex", "index": cell, "between": sorted(between)})
    return moves


def _mean(values: Sequence[Any]) -> dict[str, Any]:
    error = float(np.std(values, ddof=1) / len(values) ** 0.5) if len(values) > 1 else None
    return {"mean": float(np.mean(values)), "error": error, "count": len(values)}


def as_text(report: dict[str, Any]) -> str:
    lines = [f"qubits added to get below {report['target']:g}:"]
    for name, added in report["added_qubits"].items():
        error = "" if added["error"] is None else f" ± {added['error']:.1f}"
        over = "trials" if name == "random" else "agents, in their last 5% of trials"
        lines.append(f"  {name:<10} {added['mean']:.1f}{error}  ({added['count']} {over})")
    for name in ("greedy", "best"):
        count = report[f"{name}_added_qubits"]
        lines.append(f"  {name:<10} {'did not reach the target' if count is None else count}")
    for name, rates in (("starting code", report["start"]), ("best code", report)):
        if rates["logical_error_rate"] is not None:
            erasure = "{:.3g} ({:.3g} to {:.3g})".format(rates["logical_error_rate"], *rates["interval"])
            pauli = "{:.4f} ({:.4f} to {:.4f})".format(rates["pauli_error_rate"], *rates["pauli_interval"])
            lines.append(
                f"{name}: {erasure} in {rates['trials']:,} erasures; {pauli} in {rates['pauli_shots']:,} Pauli shots"
            )
    for move in report.get("moves", []):
        cells = "faces" if move["split"] == "vertex" else "vertices"
        lines.append(
            "  split {split} {index} between {cells} {between[0]} and {between[1]}".format(**move, cells=cells)
        )
    return "\n".join(lines)
