"""The settings of a code optimization: the agents, and the stages of noise and target that they go through."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import tomli_w

from toric_dist.code_search.cellulation import START_QUBITS, START_SIDE, Cellulation
from toric_dist.support.arrays import Floats
from toric_dist.support.errors import InputError, unknown_name
from toric_dist.support.schema import checked, setting
from toric_dist.support.text import read_toml, tables_in
from toric_dist.support.versions import require_readable

VERSION = 1
MAX_ADDED = 50


@dataclass(frozen=True, kw_only=True)
class Flaw:
    qubit: int = setting(-1, "A qubit, in the order of their making.", 0, START_QUBITS + MAX_ADDED - 1)
    face: int = setting(-1, "Every qubit around this face of the starting code.", 0, START_SIDE**2 - 1)
    vertex: int = setting(-1, "Every qubit at this vertex of the starting code.", 0, START_SIDE**2 - 1)
    x: float = setting(0.0, "Added to their X rate.", -1, 1)
    z: float = setting(0.0, "Added to their Z rate.", -1, 1)


@dataclass(frozen=True, kw_only=True)
class Stage:
    trials: int = setting(10_000, "Trials of each agent, each from the starting code.", 1, 1_000_000)
    target: float = setting(0.001, "The logical error rate that earns the reward.", 1e-5, 0.5)
    x: float = setting(0.0, "Every qubit's X rate.", 0, 1)
    z: float = setting(0.0, "Every qubit's Z rate.", 0, 1)
    budget: int = setting(MAX_ADDED, "Added qubits after which a trial ends unrewarded.", 1, MAX_ADDED)
    failure: Literal["erased", "guess"] = setting(
        "erased", "Count every erasure that covers a logical operator, or only the chance of then guessing wrong."
    )
    confidence: float = setting(0.999, "With which a code must be shown to be below the target.", 0.5, 1 - 1e-9)
    eta: float = setting(0.05, "η, the share of glow lost at each step.", 0, 1)
    gamma: float = setting(0.01, "γ, the share of h - 1 forgotten at each step.", 0, 0.999)
    delta: float = setting(0.01, "δ: a clip whose mean h is below 1 + δ is deleted.", 0, 1000)
    flaws: tuple[Flaw, ...] = ()

    def rates(self, code: Cellulation) -> Floats:
        """(2, qubits): X, then Z."""
        rates = np.outer([self.x, self.z], np.ones(code.qubits))
        for flaw in self.flaws:
            around = (code.faces.ends == flaw.face) | (code.vertices.ends == flaw.vertex)
            rates += np.outer([flaw.x, flaw.z], around.any(axis=1) | (np.arange(code.qubits) == flaw.qubit))
        return np.clip(rates, 0, 1)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    seed: int = setting(0, "Seeds the agents and the estimates.", 0, 2**63 - 1)
    agents: int = setting(30, "Independent agents.", 1, 10_000)
    beta: float = setting(2.0, "β, of the softmax over h-values.", 0, 1000)
    immunity: int = setting(30, "τ, the rewards for which a new clip is safe from deletion.", 0, 1_000_000)
    newcomers: bool = setting(False, "Let as many untrained agents start at the last stage, for comparison.")
    stages: tuple[Stage, ...] = ()

    @property
    def trials(self) -> int:
        return sum(stage.trials for stage in self.stages)

    def stage_of(self, trial: int) -> Stage:
        return self.stages[int(np.searchsorted(np.cumsum([stage.trials for stage in self.stages]), trial, "right"))]


def read_scenario(path: Path, flags: Mapping[str, Any]) -> Scenario:
    """A stage's keys at the top of the file are defaults for all stages; as flags, they apply to the last."""
    table = read_toml(path)
    require_readable(path, table.pop("format_version", VERSION), VERSION)
    try:
        stage_tables = tables_in(table, "stages") or [{}]
        own, shared = _divided(table)
        stages = [_stage({**shared, **stage}) for stage in stage_tables]
        scenario = Scenario(**checked(Scenario, own))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    own, last = _divided(flags)
    if "flaws" in last or "stages" in own:
        raise InputError("flaws and stages can only be given in a file")
    stages[-1] = dataclasses.replace(stages[-1], **checked(Stage, last))
    if not all(stage.x or stage.z or stage.flaws for stage in stages):
        raise InputError(f"{path}: there is no noise; set x, z or flaws")
    return dataclasses.replace(scenario, **checked(Scenario, own), stages=tuple(stages))


def _divided(table: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of the scenario, and those of a stage."""
    own, staged = ({field.name for field in dataclasses.fields(kind)} for kind in (Scenario, Stage))
    for name in table.keys() - own - staged:
        raise unknown_name("setting", name, own | staged)
    return {name: table[name] for name in own & table.keys()}, {name: table[name] for name in staged & table.keys()}


def _stage(table: dict[str, Any]) -> Stage:
    flaws = tables_in(table, "flaws")
    values = [checked(Flaw, flaw) for flaw in flaws]
    if any(len(flaw.keys() & {"qubit", "face", "vertex"}) != 1 for flaw in flaws):
        raise InputError("each of flaws must name one qubit, one face or one vertex")
    return Stage(**checked(Stage, table), flaws=tuple(Flaw(**flaw) for flaw in values))


def to_toml(scenario: Scenario) -> bytes:
    table = dataclasses.asdict(scenario)
    for flaw in (flaw for stage in table["stages"] for flaw in stage["flaws"]):
        for place in [name for name in ("qubit", "face", "vertex") if flaw[name] < 0]:
            del flaw[place]
    return tomli_w.dumps({"format_version": VERSION, **table}).encode()
