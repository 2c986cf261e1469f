"""Where settings come from: a preset, then a file, then flags."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from toric_dist.support.errors import InputError
from toric_dist.support.presets import preset_path
from toric_dist.support.schema import checked
from toric_dist.support.text import read_toml
from toric_dist.support.versions import require_readable
from toric_dist.toric.objectives.settings import HINDSIGHT_ONLY, ToricSettings

VERSION = 2
DEFAULT_PRESET = "fast"
BUDGETS = ("time", "updates")
FREE_ON_RESUME = ("device", "checkpoint_every", "max_restarts", "hang_timeout", "report_every")
_FOREST_FINISH = {"passes": 4, "finish": "forest"}
_FORMERLY: dict[str | None, dict[str, Any]] = {
    "bit-flip": _FOREST_FINISH,
    "colomer": {"publish_every": 1},
    "depolarizing": _FOREST_FINISH,
}
"""What presets have said in other releases. A run that began under one still resumes under its name."""


@dataclass(frozen=True)
class Request:
    """What the user asked for."""

    preset: str | None = None
    config: Path | None = None
    flags: Mapping[str, Any] = field(default_factory=dict)

    def settings(self) -> ToricSettings:
        return ToricSettings(**self._stated(self.preset or DEFAULT_PRESET))

    def resumed(self, saved: Path) -> ToricSettings:
        """A run's own settings. The request may repeat them, raise the budget, or change how the run is supervised."""
        own = Request(config=saved).settings()
        kept = {name: old for name, old in _FORMERLY.get(self.preset, {}).items() if old == getattr(own, name)}
        stated = self._stated(self.preset, own.d) | kept | self._stated(None, own.d)
        changes = {name: value for name, value in stated.items() if value != getattr(own, name)}
        conflicts = [
            f"{name} is {getattr(own, name)!r}, not {value!r}"
            for name, value in changes.items()
            if name not in FREE_ON_RESUME and not (name in BUDGETS and value > getattr(own, name) > 0)
        ]
        if conflicts:
            raise InputError(f"cannot resume with other settings: in {saved}, {'; '.join(conflicts)}")
        return dataclasses.replace(own, **changes)

    def notes(self, settings: ToricSettings) -> list[str]:
        """The settings that the user has set to no effect. A run's own file lists all, so there defaults pass."""
        in_file = _File(self.config).values if self.config else {}
        chosen = {name for name, value in in_file.items() if value != getattr(type(settings), name)} | set(self.flags)
        return [
            f"{name} has no effect with {other} = {str(value).lower()}"
            for name, other, value in settings.NO_EFFECT
            if name in chosen and getattr(settings, other) == value
        ]

    def _stated(self, preset: str | None, default_d: int = ToricSettings.d) -> dict[str, Any]:
        layers = [_File(path) for path in (preset_path(preset) if preset else None, self.config) if path]
        flags = checked(ToricSettings, self.flags)
        d = {"d": default_d, **{k: v for layer in layers for k, v in layer.values.items()}, **flags}["d"]
        stated: dict[str, Any] = {}
        for values in (*(layer.values | layer.at_d.get(d, {}) for layer in layers), flags):
            if values.get("updates") and "time" not in values:
                stated["time"] = 0.0  # a budget in updates replaces an inherited one in seconds
            if values.get("objective") == "td":  # how an inherited objective decodes goes with it
                stated = {name: value for name, value in stated.items() if name not in HINDSIGHT_ONLY}
            stated |= values
        return stated


class _File:
    """A TOML file of settings. A table `[at_d.9]` holds those that apply only at d=9."""

    def __init__(self, path: Path) -> None:
        table = read_toml(path)
        require_readable(path, table.pop("format_version", VERSION), VERSION)
        at_d = table.pop("at_d", {})
        try:
            if not isinstance(at_d, dict) or not all(d.isdecimal() and isinstance(v, dict) for d, v in at_d.items()):
                raise InputError("at_d takes one table for each d, such as [at_d.9]")
            self.values = checked(ToricSettings, table)
            self.at_d = {int(d): checked(ToricSettings, values) for d, values in at_d.items()}
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
