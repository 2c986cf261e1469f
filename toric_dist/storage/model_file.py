"""Model files: safetensors, with what rebuilds the network and its history in the header.

- `format` is `toric-dist-model`, and `format_version` is 7.
- `kind` is `toric`, the default, `circuit`, `agent` or `task`. An agent, or a model of one circuit, holds the deflated
  texts of that circuit and of its error model, in the tensors `circuit` and `error_model`. Tensors named `leakage.*`
  hold a leaky device's fitted error model and network, and `guide.*` the guide of an ensemble.
- `network` is JSON that rebuilds the network and its inputs, with the noise that belief propagation assumes. It
  may name a user's module, which is imported only if the user trusts it.
- `history` is JSON with the run's settings, seed and totals, or the file that was imported.
- `crc32` covers the tensors, in order of name.
"""

import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import safetensors
import safetensors.numpy

from toric_dist.storage.migrations import NETWORK_OF_A_MODEL, TENSORS_OF_A_MODEL, migrated
from toric_dist.support import atomic
from toric_dist.support.arrays import Array
from toric_dist.support.errors import InputError
from toric_dist.support.versions import require_readable

FORMAT = "toric-dist-model"
VERSION = 7
_KINDS = {
    "toric": "a model for the toric code with perfect measurements",
    "circuit": "a model for circuits",
    "agent": "an agent for circuits",
    "task": "a model of your own task",
}
_INSTEAD = {
    "toric": "; give a model for circuits its circuit (--circuit, or CircuitDecoder in Python), "
    "or take the bundled model `depolarizing`",
    "circuit": "; leave it out to take the bundled model `circuit`",
}


class StoredModel(NamedTuple):
    kind: str
    network: dict[str, Any]
    """All that rebuilds the network."""
    history: dict[str, Any]
    """Where the weights came from: the run's settings and totals, or the file that was imported."""
    arrays: dict[str, Array]
    written_at: int = VERSION


def write_model(path: Path, model: StoredModel) -> None:
    header = {
        "format": FORMAT,
        "format_version": str(VERSION),
        "kind": model.kind,
        "network": json.dumps(model.network),
        "history": json.dumps(model.history),
        "crc32": _checksum(model.arrays),
    }
    atomic.write_bytes(path, safetensors.numpy.save(model.arrays, header))


def kind_of(path: Path) -> str:
    with _opened(path) as (_, header):
        return header["kind"]


def history_in(path: Path) -> dict[str, Any]:
    with _opened(path) as (_, header), blaming_damage(path):
        return dict(json.loads(header["history"]))


def read_model(path: Path, kind: str) -> StoredModel:
    if (found := kind_of(path)) != kind:
        if found not in _KINDS:
            raise InputError(f"{path} is a damaged model file: its kind is unknown")
        raise InputError(f"{path} is {_KINDS[found]}, and this needs {_KINDS[kind]}{_INSTEAD.get(kind, '')}")
    with _opened(path) as (file, header), blaming_damage(path):
        arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118 (not a dict)
        if header["crc32"] != _checksum(arrays):
            raise ValueError("its weights do not match their checksum")
        version = int(header["format_version"])
        network = migrated(json.loads(header["network"]), version, NETWORK_OF_A_MODEL.get(kind, {}))
        return StoredModel(
            kind, network, json.loads(header["history"]), migrated(arrays, version, TENSORS_OF_A_MODEL), version
        )


@contextmanager
def blaming_damage(path: Path) -> Iterator[None]:
    """Inside the block, contents that make no sense are reported as a damaged file."""
    try:
        yield
    except (KeyError, ValueError, TypeError, RuntimeError, IndexError, zlib.error) as error:
        raise InputError(f"{path} is a damaged model file: {error}") from None


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, dict[str, str]]]:
    try:
        with safetensors.safe_open(path, "np") as file:
            header = {"kind": "toric", **(file.metadata() or {})}
            if header.get("format") != FORMAT:
                raise InputError(f"{path} is not a toric-dist model: it is a safetensors file from something else")
            require_readable(path, header.get("format_version"), VERSION)
            yield file, header
    except safetensors.SafetensorError as error:
        raise _unreadable(path, error) from None


def _checksum(arrays: Mapping[str, Array]) -> str:
    crc = 0
    for name in sorted(arrays):
        crc = zlib.crc32(arrays[name].tobytes(), crc)
    return f"{crc:08x}"


def _unreadable(path: Path, error: Exception) -> InputError:
    with path.open("rb") as stream:
        head = stream.read(1 << 16)
    if head.startswith((b"PK", b"\x80")) and head[8:9] != b"{":
        return InputError(f"{path} is not a toric-dist model; if it holds the thesis's weights, use import-weights")
    if head.startswith(b"version https://git-lfs"):
        return InputError(f"{path} is not a toric-dist model but a Git LFS pointer: run git lfs pull")
    if len(head) < 9 or head[8:9] == b"{" or FORMAT.encode() in head:
        return InputError(f"{path} is a damaged model file, perhaps truncated ({error})")
    return InputError(f"{path} is not a toric-dist model: it is not a safetensors file")
