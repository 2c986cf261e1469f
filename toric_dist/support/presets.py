"""Presets are the TOML files of the package's configs/."""

from pathlib import Path

from toric_dist.support.errors import unknown_name

FOLDER = Path(__file__).parents[1] / "configs"


def preset_names(group: str = "") -> list[str]:
    return sorted(path.stem for path in (FOLDER / group).glob("*.toml"))


def preset_path(name: str, group: str = "") -> Path:
    if name not in preset_names(group):
        raise unknown_name("preset", name, preset_names(group))
    return FOLDER / group / f"{name}.toml"
