"""Checkpoints. Each role writes its part into a draft folder, and one rename makes the whole a checkpoint."""

import json
import shutil
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import safetensors.numpy

from toric_dist.support import atomic
from toric_dist.support.arrays import Array
from toric_dist.support.progress import say
from toric_dist.support.versions import NewerFormatError, require_readable

VERSION = 1
KEPT = 2
_MANIFEST = "manifest.json"


class Totals(NamedTuple):
    seconds: float = 0.0
    transitions: int = 0
    samples: int = 0
    updates: int = 0


@dataclass(frozen=True)
class Checkpoint:
    folder: Path
    totals: Totals
    ranks: int

    def read(self, part: str) -> dict[str, Array]:
        return safetensors.numpy.load_file(self.folder / f"{part}.safetensors")


@dataclass(frozen=True)
class Checkpoints:
    """The checkpoints of one run, in folders numbered from 1."""

    folder: Path

    @property
    def draft(self) -> Path:
        return self.folder / "draft"

    def draft_path(self, part: str) -> Path:
        self.draft.mkdir(parents=True, exist_ok=True)
        return self.draft / f"{part}.safetensors"

    def write(self, part: str, state: Mapping[str, Array]) -> None:
        atomic.write_bytes(self.draft_path(part), safetensors.numpy.save(dict(state)))

    def commit(self, totals: Totals, ranks: int) -> Checkpoint:
        """Call when every part is written. Older checkpoints go only once this one is durable."""
        checksums = {path.name: _checksum(path) for path in sorted(self.draft.glob("*.safetensors"))}
        manifest = {"format_version": VERSION, "totals": totals._asdict(), "ranks": ranks, "crc32": checksums}
        atomic.write_bytes(self.draft / _MANIFEST, json.dumps(manifest, indent=1).encode())
        earlier = self._numbered()
        final = self.folder / f"{int(earlier[-1].name) + 1 if earlier else 1:06d}"
        self.draft.rename(final)
        atomic.sync_folder(self.folder)
        for old in [*earlier, final][:-KEPT]:
            old.rename(self.draft)  # a kill while deleting must not leave half a checkpoint under a number
            self.discard_draft()
        return Checkpoint(final, totals, ranks)

    def discard_draft(self) -> None:
        shutil.rmtree(self.draft, ignore_errors=True)

    def latest(self) -> Checkpoint | None:
        """The newest checkpoint that is whole. A damaged one is set aside, with a warning."""
        for folder in reversed(self._numbered()):
            try:
                return _verified(folder)
            except NewerFormatError:
                raise
            except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
                say(f"warning: checkpoint {folder} is damaged ({error}); going back to the previous one, if any")
                aside = folder.with_suffix(".damaged")
                shutil.rmtree(aside, ignore_errors=True)
                folder.rename(aside)
        return None

    def _numbered(self) -> list[Path]:
        return sorted(
            (path for path in self.folder.glob("*") if path.name.isdecimal()), key=lambda path: int(path.name)
        )


def _verified(folder: Path) -> Checkpoint:
    manifest = json.loads((folder / _MANIFEST).read_bytes())
    require_readable(f"checkpoint {folder}", manifest["format_version"], VERSION)
    for name, checksum in manifest["crc32"].items():
        if _checksum(folder / name) != checksum:
            raise ValueError(f"{name} is truncated or altered")
    return Checkpoint(folder, Totals(**manifest["totals"]), manifest["ranks"])


def _checksum(path: Path) -> int:
    crc = 0
    with path.open("rb") as stream:
        while block := stream.read(1 << 20):
            crc = zlib.crc32(block, crc)
    return crc
