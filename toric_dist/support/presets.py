"""Presets are the TOML files of configs/, which the wheel carries as `toric_dist/configs`."""

from pathlib import Path

from toric_dist.support.errors import unknown_name

_PACKAGE = Path(__file__).parents[1]
FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def preset_path(name: str, group: str = "") -> Path:
    files = {path.stem: path for path in (FOLDER / group).glob("*.toml")}
    if name not in files:
        raise unknown_name("preset", name, files)
    return files[name]
