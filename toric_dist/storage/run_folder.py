"""A run folder, and how the name that a user gives becomes a model file.

- `config.toml` has every setting, and `train --config` repeats the run from it. It is at format version 6, and all
  other files but the model are at version 1.
- `model.safetensors` is the model of the newest checkpoint.
- `checkpoints/` keeps the two newest. Each has a safetensors file for each role, and a `manifest.json` with the totals,
  the number of ranks and each file's CRC-32.
- `inputs/` has a circuit's `circuit.stim` and `error-model.dem`. For a device it adds `prior.dem`, the shots, and their
  files' digests in `recording.json`. For leakage it adds any `flags.npy`, and the other errors in `ordinary.dem`.
- `tensorboard/` has events, if that extra is installed.
- `metrics.jsonl` gains a line every `report_every` seconds. Resuming drops those newer than the checkpoint.

A line of metrics has rank 0's totals `seconds`, `transitions`, `samples` and `updates`, its recent `loss`, `mean_q`,
`samples_per_second` and `transitions_per_second`, and each process's `idle_seconds`. Some lines have a `probe`, of the
weights at its `seconds`, on so many `shots`. On the toric code, it has the model's `success` and that of the `agent`
alone, both with fallbacks as failures, the share `cleared`, `mean_q` for several p, and the baselines `matching`,
`bp_forest` and `bp_sums`. On a circuit, `success` stands beside `control` and `correlated`, or under leakage beside
`table`, `fitted` and `untrained`. An agent there has `agent`, `cleared`, `bp_flip` and `matching`.
"""

import json
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from toric_dist.storage.checkpoints import Checkpoint, Checkpoints, Totals
from toric_dist.storage.model_file import kind_of
from toric_dist.support import atomic
from toric_dist.support.errors import InputError
from toric_dist.support.folders import RUNS
from toric_dist.support.progress import say
from toric_dist.support.versions import require_readable

BUNDLED = Path(__file__).parent.parent / "models"
METRICS_VERSION = 1


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def config(self) -> Path:
        return self.path / "config.toml"

    @property
    def model(self) -> Path:
        return self.path / "model.safetensors"

    @property
    def metrics(self) -> Path:
        return self.path / "metrics.jsonl"

    @property
    def checkpoints(self) -> Checkpoints:
        return Checkpoints(self.path / "checkpoints")

    def holds_a_run(self) -> bool:
        return any(path.exists() for path in (self.config, self.model, self.metrics, self.checkpoints.folder))

    def rewind(self) -> Checkpoint | None:
        """Bring the model and the metrics in line with the newest whole checkpoint, and return it."""
        self.checkpoints.discard_draft()
        atomic.remove_drafts(self.path, (path.name for path in (self.config, self.model, self.metrics)))
        checkpoint = self.checkpoints.latest()
        if checkpoint:
            self.publish_model(checkpoint)
            if self.metrics.exists():
                lines = [line for line in self.read_metrics() if _within(line, checkpoint.totals)]
                atomic.write_bytes(self.metrics, "".join(json.dumps(line) + "\n" for line in lines).encode())
        elif self.model.exists():
            stamp = time.strftime("%Y%m%d-%H%M%S")
            for path in filter(Path.exists, (self.model, self.metrics)):
                kept = path.rename(path.with_stem(f"{path.stem}-{stamp}"))
                say(f"no checkpoint to go on from; keeping {path} as {kept}")
        else:
            self.metrics.unlink(missing_ok=True)
        return checkpoint

    def publish_model(self, checkpoint: Checkpoint) -> None:
        atomic.write_bytes(self.model, (checkpoint.folder / self.model.name).read_bytes())

    def append_metrics(self, line: Mapping[str, Any]) -> None:
        with self.metrics.open("a") as stream:
            stream.write(json.dumps({"format_version": METRICS_VERSION, **line}) + "\n")

    def read_metrics(self) -> list[dict[str, Any]]:
        """Every whole line; a kill or a full disk may have cut the last one."""
        lines = []
        for text in self.metrics.read_bytes().splitlines():
            try:
                line = json.loads(text)
            except ValueError:
                continue
            if isinstance(line, dict) and line.keys() >= set(Totals._fields):
                require_readable(self.metrics, line.get("format_version", 1), METRICS_VERSION)
                lines.append(line)
        return lines


def _within(line: Mapping[str, Any], totals: Totals) -> bool:
    return all(line[name] <= total for name, total in totals._asdict().items())


def find_model(name: str | os.PathLike[str]) -> Path:
    """A bundled model's name always means that model; write `./depolarizing` for a folder of that name."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"the model must be a name or a path, not {name!r}; for a distance, write d={name!r}")
    bundled = {path.stem: path for path in BUNDLED.glob("*.safetensors")}
    if isinstance(name, str) and name in bundled:
        return bundled[name]
    path = Path(name).expanduser()
    if path.is_dir():
        if not RunFolder(path).model.is_file():
            if (path / "fit.json").is_file():
                raise InputError(f"{path} holds a fit, which needs no model: give --circuit {path / 'fitted.stim'}")
            raise InputError(f"{path} holds no model.safetensors; a run writes its first at its first checkpoint")
        return RunFolder(path).model
    if not path.is_file():
        raise InputError(
            f"there is no model {str(name)!r}: name a run folder, a model file, or one of {', '.join(sorted(bundled))}"
        )
    return path


def is_for_circuits(model: str | os.PathLike[str] | None) -> bool:
    return model is not None and kind_of(find_model(model)) in ("circuit", "agent")


def bundled_for(noise: str | None) -> str:
    return "bit-flip" if noise == "bit-flip" else "depolarizing"


def newest_run() -> Path | None:
    models = sorted(RUNS.glob("*/model.safetensors"), key=lambda path: path.stat().st_mtime)
    return models[-1].parent if models else None
