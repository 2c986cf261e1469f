"""Presets are the TOML files of the package's configs/."""

from pathlib import Path

from toric_dist.support.errors import unknown_name

FOLDER = Path(__file__).parents[1] / "configs"


def preset_path(name: str, group: str = "") -> Path:
    files = {path.stem: path for path in (FOLDER / group).glob("*.toml")}
    if name not in files:
        raise unknown_name("preset", name, files)
    return files[name]
