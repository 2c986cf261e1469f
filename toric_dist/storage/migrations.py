"""What each released format version said, in the words of the next."""

from collections.abc import Callable, Mapping
from typing import Any

Table = dict[str, Any]
Step = Callable[[Table], Table]


def migrated(table: Table, version: int, steps: Mapping[int, Step]) -> Table:
    """`steps[v]` leads from version v to the next."""
    for since in sorted(steps):
        table = steps[since](table) if version <= since else table
    return table


def _lacking(**values: object) -> Step:
    return lambda table: values | table


def _with_named_objective(table: Table) -> Table:
    """`td` stood for all Q-learning, and other settings told which kind."""
    if table.get("objective") == "td" and table.get("dense"):
        return table | {"objective": "dense"}
    if table.get("objective") == "td" and (
        table.get("imitation") or table.get("memory") or table.get("n_steps", 1) > 1
    ):
        return table | {"objective": "imitation"}
    return table


def _with_named_objective_alone(table: Table) -> Table:
    """A run also listed what its objective and its network lacked, at values that are no longer the defaults."""
    table = _with_named_objective({"objective": "td"} | table)
    lacked = ["margin", "epsilon_base"] * (table.get("objective") == "hindsight")
    lacked += ["sweeps"] * (table.get("objective") != "imitation")
    lacked += ["width"] * (table.get("network", "residual") != "residual")
    return {name: value for name, value in table.items() if name not in lacked}


_TORIC = {1: _lacking(finish="forest"), 2: _lacking(dense=0.0), 3: _lacking(memory=0)}
TORIC_CONFIG = _TORIC | {5: _with_named_objective_alone}
CIRCUIT_CONFIG = {6: _lacking(learns="scorer")}
NETWORK_OF_A_MODEL: dict[str, dict[int, Step]] = {
    "toric": _TORIC | {6: _with_named_objective},
    "circuit": {4: _lacking(method="matching")},
}
TENSORS_OF_A_MODEL: dict[int, Step] = {
    6: lambda tensors: {"circuit" if name == "leakage.circuit" else name: own for name, own in tensors.items()}
}
