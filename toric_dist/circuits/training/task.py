"""Learning from simulated shots: of one circuit, or of many."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import stim
from torch import Tensor

from toric_dist.circuits.generated import assortment
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.stated_leakage import states_leakage
from toric_dist.circuits.sampling import Sample, sample
from toric_dist.circuits.settings import CircuitSettings
from toric_dist.circuits.solvers.weighing.model_file import CircuitModel, load_circuit_model, save_circuit_model
from toric_dist.circuits.solvers.weighing.proposals import Proposals
from toric_dist.circuits.training.network import LogicalNetwork, network_of
from toric_dist.circuits.training.probe import CircuitProbe, FixedShots
from toric_dist.circuits.training.records import RECORD, class_loss, examples_layout, records_of
from toric_dist.circuits.training.run_circuit import RunCircuit
from toric_dist.circuits.training.searcher import Searcher
from toric_dist.storage.run_folder import RunFolder
from toric_dist.support.arrays import Array, Floats
from toric_dist.support.errors import InputError
from toric_dist.support.random_state import PROBE_STREAM
from toric_dist.training.network import Network, seeded
from toric_dist.training.parts import Collector, Losses, Seat
from toric_dist.training.task import Task

_EVENTS_AT_ONCE = 3_000_000  # shots times detectors in a step or a probe, so that neither outlasts a few seconds
_BYTES_PER_MECHANISM = 700  # for its graph and its messages, in each process that decodes
_PROBED_CIRCUITS = 10
KEPT_CONTROL = "control"
"""A value of `kept` in a model's history."""

Draw = Callable[[int, float, np.random.Generator], tuple[Searcher, Sample]]
"""A count of shots, the run's progress and a generator -> at most that many shots, and their decoder."""


class CircuitTask(Task):
    record = RECORD
    settings: CircuitSettings

    def __init__(self, settings: CircuitSettings) -> None:
        self.settings = settings
        self.examples = examples_layout(settings.batch_size)

    def draw(self, count: int, progress: float, rng: np.random.Generator) -> tuple[Searcher, Sample]:
        raise NotImplementedError

    def probed(self) -> list[FixedShots]:
        raise NotImplementedError

    @property
    def error_model(self) -> stim.DetectorErrorModel | None:
        """What the trained model carries."""
        return None

    @property
    def circuit(self) -> stim.Circuit | None:
        """As is this."""
        return None

    @property
    def fitted_circuit(self) -> stim.Circuit | None:
        """And this."""
        return None

    @property
    def is_matchable(self) -> bool:
        return True

    def network(self) -> LogicalNetwork:
        return LogicalNetwork(self.settings.width)

    def collector(self, policy: Network, seat: Seat, rng: np.random.Generator) -> "LowGapShots":
        assert isinstance(policy, LogicalNetwork)
        return LowGapShots(self.draw, self.settings.envs, policy, rng)

    def loss(self, network: Any, examples: Mapping[str, Tensor]) -> Losses:
        return class_loss(network, examples)

    def probe(self, network: Network) -> CircuitProbe:
        assert isinstance(network, LogicalNetwork)
        return CircuitProbe(self.probed, network)

    def save_model(self, path: Path, network: Network, history: dict[str, Any]) -> None:
        assert isinstance(network, LogicalNetwork)
        model = CircuitModel(
            network.named_arrays(),
            self.is_matchable,
            self.error_model,
            history,
            self.circuit,
            fitted_circuit=self.fitted_circuit,
        )
        save_circuit_model(path, model)

    def initial_model(self, path: Path, is_matchable: bool) -> CircuitModel | None:
        """None if it has no scorer for this method."""
        model = load_circuit_model(path)
        return model if model.weights and model.is_for_matching == is_matchable else None

    def read_weights(self, path: Path) -> Floats:
        model = self.initial_model(path, self.is_matchable)
        return (network_of(model) if model else seeded(self.network)).flat_weights()


class OneCircuit(RunCircuit, CircuitTask):
    settings: CircuitSettings

    def __init__(self, settings: CircuitSettings, run: RunFolder | None) -> None:
        super().__init__(settings)
        self.run = run

    @property
    def is_matchable(self) -> bool:
        return self.problem.is_matchable

    @functools.cached_property
    def decoder(self) -> Searcher:
        return Searcher(self.problem)

    def check(self) -> None:
        if not self.problem.has_noise or not self.problem.components.flips.any():
            raise InputError("the circuit has no noise that needs decoding; add some, or train with --recorded shots")
        self._require_unchanged()

    @property
    def leaks(self) -> bool:
        """Whether this is to be a run that learns leakage."""
        return states_leakage(self.circuit)

    def draw(self, count: int, progress: float, rng: np.random.Generator) -> tuple[Searcher, Sample]:
        return self.decoder, sample(self.error_model, affordable(count, self.problem), rng)

    def probed(self) -> list[FixedShots]:
        return [self._probed]

    @functools.cached_property
    def _probed(self) -> FixedShots:
        count = affordable(self.settings.probe_shots, self.problem)
        return FixedShots(self.problem, sample(self.error_model, count, np.random.default_rng(PROBE_STREAM)))

    def save_model(self, path: Path, network: Network, history: dict[str, Any]) -> None:
        """Weights that lose to the control on the probe are left out. A checkpoint still has them."""
        assert isinstance(network, LogicalNetwork)
        if self.settings.probe_shots and self._probed.loses_to_control(network):
            network, history = seeded(self.network), history | {"kept": KEPT_CONTROL}
        super().save_model(path, network, history)

    def outcome(self, path: Path) -> list[str]:
        if load_circuit_model(path).history.get("kept") != KEPT_CONTROL:
            return []
        return ["the network lost to its control, so the model is the control: it decodes without a network"]

    def working_memory(self, *, on_cpu: bool) -> dict[str, float]:
        return {
            "actors": (self.settings.actors + 1) * len(self.problem.components.probabilities) * _BYTES_PER_MECHANISM
        }


class AssortedCircuits(CircuitTask):
    def __init__(self, settings: CircuitSettings) -> None:
        super().__init__(settings)
        self._decoder = functools.cache(lambda index: Searcher(ErrorModel.of(assortment.assorted_model(index))))

    def draw(self, count: int, progress: float, rng: np.random.Generator) -> tuple[Searcher, Sample]:
        while True:
            decoder = self._decoder(int(rng.integers(assortment.SIZE)))
            if decoder.model.is_matchable:
                return decoder, sample(decoder.model.dem, count, rng)

    def probed(self) -> list[FixedShots]:
        """Circuits that training never draws."""
        rng = np.random.default_rng(PROBE_STREAM)
        count = -(-self.settings.probe_shots // _PROBED_CIRCUITS)
        problems = (
            ErrorModel.of(assortment.assorted_model(assortment.SIZE + index)) for index in range(_PROBED_CIRCUITS)
        )
        alike = (problem for problem in problems if problem.is_matchable)
        return [FixedShots(problem, sample(problem.dem, count, rng)) for problem in alike]


class LowGapShots(Collector):
    """Proposes candidates, which is the costly component, and keeps the shots that have more than one."""

    def __init__(self, draw: Draw, count: int, policy: LogicalNetwork, rng: np.random.Generator) -> None:
        self._draw = draw
        self._count = count
        self._policy = policy
        self._rng = rng
        # Compile before the clock starts.
        decoder, shots = draw(16, 0.0, np.random.default_rng(0))
        decoder.solver.compile()
        self._collect(decoder, shots)
        records_of(Proposals.blank(0, 0, 0), np.zeros(0, np.uint64), np.zeros(0, np.float32))

    def step(self, progress: float) -> tuple[Array, Floats]:
        return self._collect(*self._draw(self._count, progress, self._rng))

    def _collect(self, decoder: Searcher, shots: Sample) -> tuple[Array, Floats]:
        blocks: list[tuple[Array, Floats]] = [(np.zeros(0, RECORD), np.zeros(0))]
        search, known = decoder(shots.events)
        truth = shots.classes ^ known.classes
        for own, proposals in (block for round_ in search.rounds for block in round_.by_block()):
            blocks.append(records_of(proposals, proposals.classes ^ truth[own], self._policy.values(proposals)))
        records, priorities = zip(*blocks, strict=True)
        return np.concatenate(records), np.concatenate(priorities)


def affordable(shots: int, problem: ErrorModel) -> int:
    return min(shots, max(16, _EVENTS_AT_ONCE // problem.detectors))
