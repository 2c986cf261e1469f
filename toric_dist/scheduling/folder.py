"""A design's folder holds:

- ``schedule.json``, the best schedule so far, and its circuits ``memory_x.stim`` and ``memory_z.stim``;
- ``search.json``, from which the search resumes: ``format_version``, a digest of the ``problem``, the ``seconds`` that
  were spent, and the ``schedules``. Each is the layer of every gate, row by row of Hx and then of Hz;
- once it has ended, ``schedule.png``, ``report.txt``, and ``report.json`` with its own ``format_version``;
- and a folder ``shard-K`` of the same kind for each shard.
"""

import hashlib
import json
from pathlib import Path

import numpy as np

from toric_dist.circuits.css.code import BASES
from toric_dist.circuits.css.schedule import Schedule, layers_of, schedule_from, to_json
from toric_dist.scheduling.problem import Problem
from toric_dist.support import atomic
from toric_dist.support.errors import InputError
from toric_dist.support.text import read_json
from toric_dist.support.versions import require_readable

VERSION = 1
REPORTS = "report.json", "report.txt", "schedule.png"
_SEARCH, _SCHEDULE = "search.json", "schedule.json"
_CIRCUITS = {basis: f"memory_{basis.lower()}.stim" for basis in BASES}
_NAMES = _SEARCH, _SCHEDULE, *_CIRCUITS.values(), *REPORTS


class DesignFolder:
    def __init__(self, path: Path, problem: Problem) -> None:
        self.path, self._problem = path, problem
        code, self._written = problem.code, b""
        numbers = np.concatenate([[code.qubits, code.x_checks], code.gate_checks, code.gate_qubits, *problem.noise])
        self._digest = hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()[:16]

    def require_unused(self) -> None:
        for name in (name for name in _NAMES if (self.path / name).exists()):
            raise InputError(f"{self.path} already holds {name}; add --resume to go on, or choose another --out")

    def recalled(self) -> tuple[float, list[Schedule]]:
        """The seconds that were spent here; and the schedules of this folder and its shards, each one's best first."""
        if not (self.path / _SEARCH).exists():
            self.require_unused()
        atomic.remove_drafts(self.path, _NAMES)
        files = [*self.path.glob(_SEARCH), *sorted(self.path.glob(f"shard-*/{_SEARCH}"))]
        found = {path: self._read(path) for path in files}
        ranked = sorted(
            ((rank, own) for _, each in found.values() for rank, own in enumerate(each)), key=lambda pair: pair[0]
        )
        return found.get(self.path / _SEARCH, (0.0, []))[0], [own for _, own in ranked]

    def _read(self, path: Path) -> tuple[float, list[Schedule]]:
        stored, code = read_json(path, "a design's search"), self._problem.code
        try:
            require_readable(path, stored["format_version"], VERSION)
            if stored["problem"] != self._digest:
                raise InputError(f"cannot resume: {path} is the search for other checks, or for other noise")
            return float(stored["seconds"]), [
                schedule_from(code, layers_of(code, np.array(own))) for own in stored["schedules"]
            ]
        except InputError:
            raise
        except (KeyError, IndexError, TypeError, ValueError):
            raise InputError(
                f"{path} is damaged; give its folder's schedule.json to --start, with another --out"
            ) from None

    def keep(self, seconds: float, schedules: list[Schedule]) -> None:
        """The first is the best."""
        stored = {"problem": self._digest, "seconds": seconds, "schedules": [own.tolist() for own in schedules]}
        text = to_json(self._problem.code, schedules[0])
        with atomic.together():
            atomic.write_bytes(self.path / _SEARCH, json.dumps({"format_version": VERSION, **stored}).encode())
            if text != self._written:
                atomic.write_bytes(self.path / _SCHEDULE, text)
                for basis, name in _CIRCUITS.items():
                    atomic.write_bytes(self.path / name, f"{self._problem.memory(schedules[0], basis)}\n".encode())
                for name in REPORTS:  # they would describe another schedule
                    (self.path / name).unlink(missing_ok=True)
        self._written = text
