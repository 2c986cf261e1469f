"""The settings of a run on a circuit."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from toric_dist.circuits.device.files import RecordedFiles
from toric_dist.circuits.generated.names import DEFAULT_RATES, MAX_D, MAX_RATE, MAX_ROUNDS
from toric_dist.support.schema import Rule, Schema, inherited, path_text, setting
from toric_dist.training.settings import RunSettings

FOR_LEAKAGE = {
    "batch_size": 32,
    "learning_rate": 5e-3,
    "samples_per_insert": 1.0,
    "envs": 256,
    "checkpoint_every": 60.0,
}
"""The defaults of a run that learns leakage, whose simulated shots cost little and are each used once."""


@dataclass(frozen=True, kw_only=True)
class NamedCircuit(Schema):
    """A user's circuit, or a toric memory."""

    circuit: str = setting("", "A stim circuit or a detector error model.", parse=path_text)
    noise: Literal["given", "phenomenological", "circuit", "assorted"] = setting(
        "given",
        "That of the file `circuit`; that of a toric memory; or many generated circuits.",
    )
    d: int = setting(0, "The toric memory's distance; 0 is 5.", 0, MAX_D)
    rounds: int = setting(0, "Its rounds; 0 is d.", 0, MAX_ROUNDS)
    p: float = setting(0.0, "Its error rate; 0 is 0.02 for `phenomenological`, and 0.005 for `circuit`.", 0, MAX_RATE)

    def rules(self) -> Iterable[Rule]:
        yield self.file or self.noise != "given", "name a circuit with --circuit, or a noise", {"noise": "circuit"}
        yield self.noise == "given" or not self.file, "a circuit has its own noise", {"noise": "given"}
        for name in ("d", "rounds", "p"):
            applies = self.has_rate if name == "p" else self.noise in DEFAULT_RATES
            yield (
                applies or not getattr(self, name),
                f"{name} describes a toric memory, and not a given circuit",
                {name: 0},
            )
        yield from super().rules()

    @property
    def file(self) -> str:
        """The user's, if there is one."""
        return self.circuit

    @property
    def has_rate(self) -> bool:
        return self.noise in DEFAULT_RATES


@dataclass(frozen=True, kw_only=True)
class CircuitSettings(NamedCircuit, RunSettings):
    init: str = setting(
        "circuit", "A model whose weights start the run; empty to start from the control.", parse=path_text
    )
    envs: int = setting(
        1024, "Shots that an actor decodes in a step. The low-gap shots among them are kept.", 1, 1_000_000
    )
    chunk_steps: int = inherited(RunSettings, "chunk_steps", 1)
    replay_size: int = inherited(RunSettings, "replay_size", 20_000)
    alpha: float = inherited(RunSettings, "alpha", 0.3)
    beta: float = inherited(RunSettings, "beta", 0.0)
    warm_up: int = inherited(RunSettings, "warm_up", 1024)
    samples_per_insert: float = inherited(RunSettings, "samples_per_insert", 3.0)
    batch_size: int = inherited(RunSettings, "batch_size", 256)
    learning_rate: float = inherited(RunSettings, "learning_rate", 5e-4)
    decay: float = inherited(RunSettings, "decay", 0.8)
    checkpoint_every: float = inherited(RunSettings, "checkpoint_every", 30.0)
    probe_shots: int = setting(
        20_000, "Fixed shots on which progress is measured; 0 for none. A large circuit gets fewer.", 0, 100_000
    )

    recorded: str = setting("", "Detection events recorded from the circuit on a device.", parse=path_text)
    recorded_obs: str = setting("", "The observables' flips in those shots.", parse=path_text)
    measurements: str = setting("", "Raw measurements, in place of `recorded` and `recorded_obs`.", parse=path_text)
    sweep: str = setting("", "The sweep bits of those measurements.", parse=path_text)
    ran_without_feedback: bool = setting(False, "The device did not apply the Paulis that results control.")
    leaked: str = setting("", "A flag for each of their measurements that looked leaked or lost.", parse=path_text)
    unchecked: bool = setting(False, "Take the recorded shots even if they plainly belong to something else.")
    held_back: float = setting(0.15, "Share of the recorded shots that chooses the weights; at most 10,000.", 0.01, 0.5)
    recorded_from: float = setting(0.8, "Share of the run after which it learns from the recorded shots.", 0, 1)
    learns: Literal["guide", "scorer"] = setting(
        "guide",
        "What learns from the simulated shots of a circuit that cannot be matched: the network that orders the search, "
        "or the one that weighs what it finds. Every other run trains the scorer.",
    )
    width: int = setting(48, "Channels of the scorer.", 4, 1024)

    def rules(self) -> Iterable[Rule]:
        yield self.circuit or not self.files.given, "recorded shots need the circuit that they came from: add --circuit"
        yield from super().rules()
        for names, applies, reason in (
            (("held_back", "recorded_from", "unchecked"), self.files.given, "needs recorded shots"),
            (("target_sync",), False, "has no effect on a circuit, which needs no target network"),
        ):
            for name in names:
                default = getattr(CircuitSettings, name)
                yield applies or getattr(self, name) == default, f"{name} {reason}", {name: default}
        yield self.optimizer != "muon", "optimizer muon is for the toric code's residual network", {"optimizer": "adam"}

    @property
    def files(self) -> RecordedFiles:
        return RecordedFiles(
            *(self.recorded, self.recorded_obs, self.measurements, self.sweep, self.leaked),
            self.ran_without_feedback,
            self.unchecked,
        )

    @property
    def label(self) -> str:
        return "device" if self.files.given else "circuit"
