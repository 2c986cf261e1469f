"""Where settings come from: a preset, then a file, then flags, each with what follows from it."""

import dataclasses
import shlex
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from toric_dist.api.derivations import Derived, Settings, consequences, for_leakage, require_same_network
from toric_dist.circuits.agent.settings import CircuitAgentSettings
from toric_dist.circuits.generated.names import is_on_a_circuit
from toric_dist.circuits.settings import CircuitSettings
from toric_dist.storage.migrations import CIRCUIT_CONFIG, TORIC_CONFIG, migrated
from toric_dist.support.errors import ConflictError, InputError
from toric_dist.support.outside import Trust, is_own, require_trusted, trusted
from toric_dist.support.presets import preset_path
from toric_dist.support.schema import checked
from toric_dist.support.text import read_toml
from toric_dist.support.versions import require_readable
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.training.settings import CONFIG_VERSION, TaskSettings

BUDGETS = ("time", "updates")
FREE_ON_RESUME = (
    "device",
    "gpu_roles",
    "cuda_graph",
    "checkpoint_every",
    "max_restarts",
    "hang_timeout",
    "report_every",
)
_BUDGET_HINT = " (a budget that the run has can only grow)"
_TRAINS: dict[type[Settings], str] = {
    ToricSettings: "an agent on the toric code with perfect measurements",
    CircuitSettings: "the circuit decoder",
    CircuitAgentSettings: "an agent on a circuit",
    TaskSettings: "your own task",
}
_TABLES: dict[type[Settings], str] = {ToricSettings: "on_the_torus", CircuitAgentSettings: "on_a_circuit"}
_PRESET_OF = {"td": "fast", "hindsight": "depolarizing", "imitation": "rewards"}
_MOST_REMEDIES = 32


class Resolved(NamedTuple):
    settings: Settings
    derived: dict[str, Derived]
    """What follows from the user's own choices."""


@dataclass(frozen=True)
class Request:
    """What the user asked for."""

    preset: str | None = None
    config: Path | None = None
    flags: Mapping[str, Any] = field(default_factory=dict)
    out: Path | None = None

    def settings(self) -> Settings:
        return self.resolved().settings

    def resolved(self, learns_leakage: Callable[[Settings], bool] = lambda _: False) -> Resolved:
        """For a new run. A conflict is refused, with a command that would work."""
        try:
            found = self._resolved(leaks=False)
            return self._resolved(leaks=True) if learns_leakage(found.settings) else found
        except ConflictError as conflict:
            working = self._mended(conflict)
            raise InputError(f"{conflict}. This would work: {working.command}" if working else str(conflict)) from None

    def resumed(self, saved: Path, trust: Trust = None) -> Settings:
        """A run's own settings. The request may repeat them, raise the budget, or change how the run is supervised."""
        own = Request(config=saved)._own_settings()
        preset, *chosen = self._layers(type(own), getattr(own, "d", 0))
        # The run has its own budget, and has derived what follows from the user's choices.
        derived = _laid(type(own), [preset, *chosen], own)[1]
        stated = (
            {name: value for name, value in preset.items() if name not in (*BUDGETS, *derived)} | chosen[0] | chosen[1]
        )
        changes = {name: value for name, value in stated.items() if value != getattr(own, name)}
        conflicts = [
            f"{name} is {getattr(own, name)!r}, not {value!r}{_BUDGET_HINT * (name in BUDGETS)}"
            for name, value in changes.items()
            if name not in FREE_ON_RESUME and not (name in BUDGETS and value > getattr(own, name) > 0)
        ]
        if conflicts:
            working = f"This would work: {Request(out=saved.parent).command} --resume"
            raise InputError(f"cannot resume with other settings: in {saved}, {'; '.join(conflicts)}. {working}")
        require_trusted(own_code_in(vars(own)), [*trusted(trust), *own_code_in(stated)], saved.parent)
        return dataclasses.replace(own, **changes)

    def notes(self, settings: Settings) -> list[str]:
        """The settings that the user has set to no effect. A run's own file lists all, so there defaults pass."""
        schema = type(settings)
        _, in_file, flags = self._layers(schema, getattr(settings, "d", 0))
        chosen = {name for name, value in in_file.items() if value != getattr(schema, name)} | set(flags)
        return [
            f"{name} has no effect with {other} = {str(value).lower()}"
            for name, other, value in settings.NO_EFFECT
            if name in chosen and getattr(settings, other) == value
        ]

    @property
    def command(self) -> str:
        named = {"--preset": self.preset, "--config": self.config, "--out": self.out}
        words = [word for flag, value in named.items() if value for word in (flag, str(value))]
        words += [word for name, value in self.flags.items() for word in ("--set", f"{name}={value}")]
        return shlex.join(["toric-dist", "train", *words])

    def _resolved(self, *, leaks: bool) -> Resolved:
        schema = self._schema()
        layers = self._layers(schema)
        values, derived = _laid(schema, layers)
        derived |= for_leakage({name for layer in layers for name in layer}) if leaks else {}
        settings = schema(**values | {name: own.value for name, own in derived.items()})
        require_same_network(settings)
        return Resolved(settings, derived)

    def _own_settings(self) -> Settings:
        """Of a run's file, which lists them all, so that nothing is derived."""
        schema = self._schema()
        return schema(**self._layers(schema)[1])

    def _mended(self, conflict: ConflictError) -> "Request | None":
        """For the message alone. It changes what the user has not chosen, where that will do."""
        named = {name: value for name, value in self._layers(self._schema())[2].items() if callable(self.flags[name])}
        request, times_set = dataclasses.replace(self, flags={**self.flags, **named}), Counter(self.flags.keys())
        for _ in range(_MOST_REMEDIES):
            if not conflict.remedies:
                return None
            remedy = min(conflict.remedies, key=lambda own: max(times_set[name] for name in own))
            times_set.update(remedy.keys())
            flags = {**request.flags, **remedy}
            preset = request.preset or _PRESET_OF.get(flags.get("objective", ""))
            request = dataclasses.replace(request, preset=preset, flags=flags)
            try:
                request._resolved(leaks=False)
                return request
            except ConflictError as further:
                conflict = further
        return None

    def _files(self) -> list["_File"]:
        return [_File(preset_path(self.preset) if self.preset else None), _File(self.config)]

    def _schema(self) -> type[Settings]:
        stated = {name: value for file in self._files() for name, value in file.table.items()} | dict(self.flags)
        if "task" in stated:
            return TaskSettings
        if "checks" in stated or "observables" in stated:
            return CircuitAgentSettings
        if is_on_a_circuit(stated):
            return CircuitAgentSettings if "objective" in stated else CircuitSettings
        return ToricSettings

    def _layers(self, schema: type[Settings], default_d: int | None = None) -> list[dict[str, Any]]:
        """The preset's, the file's and the flags' settings."""
        files, flags = self._files(), _checked(schema, self.flags)
        d = default_d or getattr(schema, "d", 0)
        for values in (*(file.values(schema) for file in files), flags):
            d = values.get("d", d)
        return [*(file.values(schema, d) for file in files), flags]


def own_code_in(settings: Mapping[str, Any]) -> list[str]:
    return [settings[name] for name in ("network", "reward", "task") if is_own(settings.get(name, ""))]


def _laid(
    schema: type[Settings], layers: list[dict[str, Any]], begun: Settings | None = None
) -> tuple[dict[str, Any], dict[str, Derived]]:
    """Each layer over those before it. One that repeats a value has no consequences."""
    values = {field.name: field.default for field in dataclasses.fields(schema)}
    derived: dict[str, Derived] = {}
    for number, layer in enumerate(layers):
        changed = {name for name, value in layer.items() if value != values[name]}
        values |= layer
        chosen = {name for own in layers[1 : number + 1] for name in own}
        follows = consequences(schema, values, changed, chosen, begun)
        follows = {name: own for name, own in follows.items() if name not in layer and own.value != values[name]}
        values |= {name: own.value for name, own in follows.items()}
        derived = {name: own for name, own in derived.items() if name not in layer} | (follows if number else {})
    return values, derived


class _File:
    """A TOML file of settings, or none.

    A table `[at_d.9]` holds those that apply only at d=9, and `[on_the_torus]` and `[on_a_circuit]` an agent's there.
    """

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.table = read_toml(path) if path else {}
        stored = set(self.table)
        version = self.table.pop("format_version", CONFIG_VERSION)
        require_readable(path, version, CONFIG_VERSION)
        if "inputs" in self.table:  # as in every toric run's own file
            self.table = migrated(self.table, int(version), TORIC_CONFIG)
        if "format_version" in stored and "held_back" in stored:  # as in every circuit decoder's run
            self.table = migrated(self.table, int(version), CIRCUIT_CONFIG)
        self._own = {schema: self.table.pop(name, {}) for schema, name in _TABLES.items()}
        if not all(isinstance(table, dict) for table in self._own.values()):
            raise InputError(f"{path}: {' and '.join(_TABLES.values())} are tables, as in [on_a_circuit]")
        self._at_d = self.table.pop("at_d", {})
        tables = self._at_d.items() if isinstance(self._at_d, dict) else [("", None)]
        if not all(d.isdecimal() and isinstance(table, dict) for d, table in tables):
            raise InputError(f"{path}: at_d takes one table for each d, such as [at_d.9]")

    def values(self, schema: type[Settings], d: int | None = None) -> dict[str, Any]:
        try:
            at_d = {int(key): _checked(schema, table) for key, table in self._at_d.items()}
            return _checked(schema, self.table | self._own.get(schema, {})) | at_d.get(d or 0, {})
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None


def _checked(schema: type[Settings], values: Mapping[str, Any]) -> dict[str, Any]:
    for other, trains in _TRAINS.items():
        for name in values:
            if name in other.__dataclass_fields__ and name not in schema.__dataclass_fields__:
                raise InputError(f"{name} is a setting for {trains}, and this run trains {_TRAINS[schema]}")
    return checked(schema, values)
