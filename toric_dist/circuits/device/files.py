"""The files in which a lab keeps its shots. Imports nothing slow, so that settings can be checked quickly."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from toric_dist.support.errors import InputError

ONLY_FOR_MEASUREMENTS = "--ran-without-feedback serves only to convert raw measurements: give those with --measurements"


@dataclass(frozen=True)
class RecordedFiles:
    """Paths; empty where there is no such file."""

    events: str = ""
    flips: str = ""
    measurements: str = ""
    sweep: str = ""
    leaked: str = ""
    ran_without_feedback: bool = False
    unchecked: bool = False

    def __post_init__(self) -> None:
        if self.measurements and (self.events or self.flips):
            raise InputError("measurements give both the events and the flips: leave out --recorded and --recorded-obs")
        if self.flips and not self.events:
            raise InputError("--recorded-obs needs the shots' detection events: add --recorded")
        if self.sweep and not self.measurements:
            raise InputError("sweep bits serve only to convert raw measurements: give those with --measurements")
        if self.ran_without_feedback and not self.measurements:
            raise InputError(ONLY_FOR_MEASUREMENTS)
        if self.leaked and not self.given:
            raise InputError("--leaked needs the shots that it flags: add --recorded or --measurements")

    @property
    def given(self) -> bool:
        return bool(self.events or self.measurements)

    @property
    def names(self) -> list[str]:
        return [name for name in (self.events, self.flips, self.measurements, self.sweep, self.leaked) if name]


def file_digests(names: list[str]) -> dict[str, str]:
    """Of those that are there to be read."""
    digests = {}
    for name in names:
        if (path := Path(name).expanduser()).is_file():
            with path.open("rb") as stream:
                digests[name] = hashlib.file_digest(stream, "sha256").hexdigest()
    return digests
