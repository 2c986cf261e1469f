"""A fit's folder holds:

- ``report.txt``, the whole table and what else was found, and ``device.png``, the map of the chip;
- ``fitted.stim``, the circuit with the fitted noise;
- ``fit.json``, with ``format_version``, the count of ``shots``, the ``rates``, the unexplained ``correlations``, the
  ``changes``, ``is_poor``, ``half_life``, and digests of the ``circuit`` and of the ``files`` that were fitted;
- and ``shots.npy``, the newest 64 MiB of the shots, bit-packed, from which a fit resumes.

A run of ``train --recorded`` has the first three files.
"""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim

from toric_dist.circuits.device.diagnosis.findings import Findings
from toric_dist.circuits.model.source import digest_of
from toric_dist.support import atomic
from toric_dist.support.arrays import Bits
from toric_dist.support.errors import InputError
from toric_dist.support.text import read_json
from toric_dist.support.versions import require_readable

VERSION = 1
REPORT, PICTURE, CIRCUIT = "report.txt", "device.png", "fitted.stim"
_SUMMARY, _SHOTS = "fit.json", "shots.npy"
_NAMES = _SUMMARY, _SHOTS, REPORT, PICTURE, CIRCUIT


class Earlier(NamedTuple):
    """What a fit resumes from."""

    shots: int
    newest: Bits
    files: list[str]


def require_unused(folder: Path) -> None:
    for name in (name for name in _NAMES if (folder / name).exists()):
        raise InputError(
            f"{folder} already holds {name}; add --resume to give its fit more shots, or choose another --out"
        )


def write_findings(folder: Path, findings: Findings, remarks: list[str], leaks: dict[int, float]) -> None:
    """With further `remarks`; and `leaks` as in `device_figure`."""
    from toric_dist.circuits.device.diagnosis.picture import device_figure

    text = "\n".join([*remarks, *findings.remarks(in_full=True), "", findings.table(in_full=True), ""])
    with atomic.together():
        atomic.write_bytes(folder / REPORT, text.encode())
        atomic.write_bytes(folder / CIRCUIT, f"{findings.circuit}\n".encode())
        with atomic.replacing(folder / PICTURE) as stream:
            device_figure(findings, leaks).savefig(stream, format="png", dpi=130)


def keep(folder: Path, circuit: stim.Circuit, findings: Findings, newest: Bits, files: list[str]) -> None:
    summary = {"format_version": VERSION, "circuit": digest_of(circuit), "files": files, "shots": findings.shots} | {
        "is_poor": findings.is_poor,
        "half_life": findings.half_life,
        "changes": [own._asdict() | {"moves": [move._asdict() for move in own.moves]} for own in findings.changes],
        "correlations": [own._asdict() for own in findings.correlations],
        "rates": [rate._asdict() for rate in findings.rates],
    }
    atomic.write_bytes(folder / _SUMMARY, json.dumps(summary).encode())
    with atomic.replacing(folder / _SHOTS) as stream:
        np.save(stream, newest)


def recalled(folder: Path, circuit: stim.Circuit) -> Earlier | None:
    """None if the folder has no fit yet."""
    atomic.remove_drafts(folder, _NAMES)
    if not (path := folder / _SUMMARY).exists():
        require_unused(folder)
        return None
    stored = read_json(path, "a fit")
    try:
        require_readable(path, stored["format_version"], VERSION)
        if stored["circuit"] != digest_of(circuit):
            raise InputError(f"cannot resume: {folder} holds the fit of another circuit")
        newest = np.load(folder / _SHOTS, allow_pickle=False)
        if newest.dtype != np.uint8 or newest.shape[1:] != ((circuit.num_detectors + 7) // 8,):
            raise TypeError
        return Earlier(int(stored["shots"]), newest, list(stored["files"]))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, EOFError):
        raise InputError(f"the fit in {folder} is damaged; fit into another folder") from None
