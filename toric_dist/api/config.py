"""Where settings come from: a preset, then a file, then flags."""

import dataclasses
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from toric_dist.circuits.generated.names import is_on_a_circuit
from toric_dist.circuits.settings import CircuitSettings
from toric_dist.storage.model_file import read_model
from toric_dist.storage.run_folder import find_model
from toric_dist.support.errors import InputError
from toric_dist.support.presets import preset_path
from toric_dist.support.schema import checked
from toric_dist.support.text import read_toml
from toric_dist.support.versions import require_readable
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.training.settings import CONFIG_VERSION

Settings: TypeAlias = ToricSettings | CircuitSettings
DEFAULT_PRESET = "pure"
_OVER_THE_DEFAULT: dict[str, Any] = {"finish": "sums"}
_HINTED_PRESET = "fast"
"""The default for whoever chooses the decoder, or anything else that rules out `pure`."""
BUDGETS = ("time", "updates")
FREE_ON_RESUME = ("device", "gpu_roles", "checkpoint_every", "max_restarts", "hang_timeout", "report_every")
_BUDGET_HINT = " (a budget that the run has can only grow)"
_TRAINS = {ToricSettings: "the toric code with perfect measurements", CircuitSettings: "a circuit"}
_HOW_IT_DECODES = ("passes", "finish")
_CHOOSE_THE_DECODER = ("inputs", "network", "objective", "margin")
_CHOOSE_THE_RETURNS = ("reward", "reward_scale", "discount")
_IN_UNITS_OF_RETURN = ("initial_q", "value_limit")
_SHAPE = ("width", "depth", "memory")
_BEFORE_VERSION_4 = {"memory": 0, "initial_q": 0.0}
_FOREST_FINISH = {"passes": 4, "finish": "forest"}
_FORMERLY: dict[str | None, dict[str, Any]] = {
    "bit-flip": _FOREST_FINISH,
    "fitzek": {"value_limit": 0.0, "initial_q": 0.0, "decay": 0.3, "target_sync": 1000},
    "thesis": {"value_limit": 0.0, "initial_q": 0.0, "decay": 0.0},
    "pure": {"memory": 0, "width": 32, "margin": 0.15, "max_steps": 8, "replay_size": 30_000},
    "fast": {"finish": "forest"},
    "colomer": {
        **{"publish_every": 1, "reward_scale": 1000.0, "initial_q": 0.0, "target_sync": 500},
        **{"envs": 16, "batch_size": 32, "learning_rate": 1e-4, "replay_size": 3_000_000, "shortlist": 0},
        **{"max_steps": 1000, "p_growth": 0.6, "epsilon_anneal": 0.6},
    },
    "andreasson": {
        **{"p_min": 0.1, "p_start": 0.1, "envs": 1, "batch_size": 32, "samples_per_insert": 32.0, "warm_up": 32},
        **{"replay_size": 1_000_000, "shortlist": 0, "learning_rate": 1e-3, "decay": 0.0, "target_sync": 100},
        **{"p_growth": 0.5, "p_strategy": "random"},
    },
    "depolarizing": _FOREST_FINISH,
    "circuit": {
        **{"init": "", "envs": 256, "replay_size": 60_000, "warm_up": 10_000},
        **{"samples_per_insert": 6.0, "learning_rate": 3e-3},
    },
}
"""What presets have said in other releases. A run that began under one still resumes under its name."""


@dataclass(frozen=True)
class Request:
    """What the user asked for."""

    preset: str | None = None
    config: Path | None = None
    flags: Mapping[str, Any] = field(default_factory=dict)

    def settings(self) -> Settings:
        schema = self._schema()
        if self.preset or schema is not ToricSettings:
            return self._over(schema, self.preset)
        return self._default_run() or self._over(schema, _HINTED_PRESET)

    def _over(self, schema: type[Settings], preset: str | None) -> Settings:
        stated = self._with_shape(schema, preset)
        chosen = self._stated(schema, None)
        # What fitted a preset once, still does: the user's choices are then laid over the preset as it was.
        former = {name: old for name, old in _FORMERLY.get(preset, {}).items() if name not in chosen}
        if preset == "pure" and chosen.get("dense") == 0 and not chosen.keys() & {"memory", "imitation"}:
            stated |= former
        try:
            return schema(**stated)
        except InputError as refusal:
            with suppress(InputError):
                return schema(**stated | former)
            raise refusal from None

    def _default_run(self) -> ToricSettings | None:
        """None if the user's choices rule it out."""
        chosen = self._stated(ToricSettings, None)
        stated = _OVER_THE_DEFAULT | self._with_shape(ToricSettings, DEFAULT_PRESET)
        start = _network_of(stated.get("init"))
        if chosen.keys() & _CHOOSE_THE_DECODER or not stated["dense"] or (start and not start.get("memory")):
            return None
        if "replay_size" not in chosen:  # it holds as many steps of the environments, however many there are
            envs = stated.get("envs", ToricSettings.envs) * stated.get("actors", 1)
            stated["replay_size"] = max(stated["replay_size"], stated["replay_size"] * envs // ToricSettings.envs)
        with suppress(InputError):
            return ToricSettings(**stated)
        return None

    def _with_shape(self, schema: type[Settings], preset: str | None) -> dict[str, Any]:
        stated = self._stated(schema, preset)
        chosen = self._stated(schema, None)
        return (
            stated | _shape_of(stated.get("init"), schema) | {name: chosen[name] for name in _SHAPE if name in chosen}
        )

    def with_defaults(self, settings: Settings, defaults: Mapping[str, Any]) -> Settings:
        """Wherever the user has stated nothing. Defaults that do not suit what was stated are all left out."""
        stated = self._stated(type(settings), self.preset)
        with suppress(InputError):
            return dataclasses.replace(settings, **{name: own for name, own in defaults.items() if name not in stated})
        return settings

    def resumed(self, saved: Path) -> Settings:
        """A run's own settings. The request may repeat them, raise the budget, or change how the run is supervised."""
        own = Request(config=saved).settings()
        schema = type(own)
        kept = {name: old for name, old in _FORMERLY.get(self.preset, {}).items() if old == getattr(own, name, None)}
        # A preset's budget is only its default, and so is its network's size beside `init`: the run has its own.
        defaults = (*BUDGETS, *_SHAPE) if own.init and schema is ToricSettings else BUDGETS
        of_preset = {
            name: value for name, value in self._stated(schema, self.preset, own.d).items() if name not in defaults
        }
        stated = of_preset | kept | self._stated(schema, None, own.d, has_budget=True)
        changes = {name: value for name, value in stated.items() if value != getattr(own, name)}
        conflicts = [
            f"{name} is {getattr(own, name)!r}, not {value!r}{_BUDGET_HINT * (name in BUDGETS)}"
            for name, value in changes.items()
            if name not in FREE_ON_RESUME and not (name in BUDGETS and value > getattr(own, name) > 0)
        ]
        if conflicts:
            raise InputError(f"cannot resume with other settings: in {saved}, {'; '.join(conflicts)}")
        return dataclasses.replace(own, **changes)

    def notes(self, settings: Settings) -> list[str]:
        """The settings that the user has set to no effect. A run's own file lists all, so there defaults pass."""
        schema = type(settings)
        in_file = _File(self.config).values(schema, settings.d) if self.config else {}
        chosen = {name for name, value in in_file.items() if value != getattr(schema, name)} | set(self.flags)
        return [
            f"{name} has no effect with {other} = {str(value).lower()}"
            for name, other, value in settings.NO_EFFECT
            if name in chosen and getattr(settings, other) == value
        ]

    def remarks(self, settings: Settings) -> list[str]:
        """On a new run."""
        is_default = not self.preset and isinstance(settings, ToricSettings)
        if not is_default or self._default_run() or self._stated(ToricSettings, None).keys() & _CHOOSE_THE_DECODER:
            return []
        return [
            f"these settings rule out the default agent, so this run takes the preset {_HINTED_PRESET}, with its hint"
        ]

    def _files(self, preset: str | None) -> list["_File"]:
        return [_File(path) for path in (preset_path(preset) if preset else None, self.config) if path]

    def _schema(self) -> type[Settings]:
        stated = {name: value for file in self._files(self.preset) for name, value in file.table.items()}
        stated |= self.flags
        return CircuitSettings if is_on_a_circuit(stated) else ToricSettings

    def _stated(
        self, schema: type[Settings], preset: str | None, default_d: int | None = None, *, has_budget: bool = False
    ) -> dict[str, Any]:
        files = self._files(preset)
        flags = _checked(schema, self.flags)
        d = schema.d if default_d is None else default_d
        for values in (*(file.values(schema) for file in files), flags):
            d = values.get("d", d)
        stated: dict[str, Any] = {}
        for values in (*(file.values(schema, d) for file in files), flags):
            if values.get("updates") and "time" not in values and not has_budget:
                stated["time"] = 0.0  # a budget in updates replaces an inherited one in seconds
            # Whoever chooses what the network is, wants to see that network decode, and inherits no sums.
            if values.get("objective") == "td" or (preset == _HINTED_PRESET and values.keys() & _CHOOSE_THE_DECODER):
                stated = {name: value for name, value in stated.items() if name not in _HOW_IT_DECODES}
            if values.keys() & _CHOOSE_THE_RETURNS:
                stated = {name: value for name, value in stated.items() if name not in _IN_UNITS_OF_RETURN}
            if values.get("circuit") and "noise" not in values:  # as does an inherited noise with a new circuit
                stated.pop("noise", None)
            stated |= values
        return stated


def _shape_of(init: str | None, schema: type[Settings]) -> dict[str, Any]:
    """The size of the network that a run starts from."""
    network = _network_of(init) if schema is ToricSettings else {}
    with suppress(InputError):
        if network.get("network") == "residual":
            return checked(schema, {name: network.get(name, 0) for name in _SHAPE})
    return {}


def _network_of(init: str | None) -> Mapping[str, Any]:
    """A model that cannot be read is refused when the run starts."""
    with suppress(InputError):
        return read_model(find_model(init), "toric").network if init else {}
    return {}


class _File:
    """A TOML file of settings. A table `[at_d.9]` holds those that apply only at d=9."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.table = read_toml(path)
        version = self.table.pop("format_version", CONFIG_VERSION)
        require_readable(path, version, CONFIG_VERSION)
        if int(version) < 4 and "inputs" in self.table:
            self.table = _BEFORE_VERSION_4 | self.table
        self._at_d = self.table.pop("at_d", {})
        tables = self._at_d.items() if isinstance(self._at_d, dict) else [("", None)]
        if not all(d.isdecimal() and isinstance(table, dict) for d, table in tables):
            raise InputError(f"{path}: at_d takes one table for each d, such as [at_d.9]")

    def values(self, schema: type[Settings], d: int | None = None) -> dict[str, Any]:
        try:
            at_d = {int(key): _checked(schema, table) for key, table in self._at_d.items()}
            return _checked(schema, self.table) | at_d.get(d or 0, {})
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None


def _checked(schema: type[Settings], values: Mapping[str, Any]) -> dict[str, Any]:
    other = ToricSettings if schema is CircuitSettings else CircuitSettings
    for field_ in dataclasses.fields(other):
        if field_.name in values and not hasattr(schema, field_.name):
            raise InputError(f"{field_.name} is a setting for {_TRAINS[other]}, and this run is on {_TRAINS[schema]}")
    return checked(schema, values)
