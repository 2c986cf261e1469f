"""Learning a device that leaks: fit its rates, learn in simulation, and choose on the recorded shots.

1. No error of a circuit joins detectors that lie whole rounds apart, but a qubit that stays leaked does. Such pairs
   give each qubit's rates of leakage and relaxation. The other errors are fitted to what is left, unless the circuit
   cannot be matched: then they stay as stated, so give it realistic noise. Loss is fitted in the same way, or from
   its flags, and is taken if each detector is better predicted from the others under it.
2. The actor simulates shots around those rates, and keeps the hidden truth of what was scrambled. A leaked qubit
   depolarizes its partners and reads at random, until it relaxes or is reset. A lost atom scrambles its envelope.
3. The network passes messages for ten steps between the detectors and the qubits' places in time, and learns that
   truth by cross-entropy. It uses no coordinates, so it serves any number of rounds.
4. When decoding, a short shot is first tried without the network. Only those in doubt get it, which are at least a
   fifth of the shots, or 35% with flags.
5. A checkpoint keeps the network only if it beats `table`, `fitted` and `untrained` by a standard error on the
   recorded shots, of which it has seen none. Otherwise it keeps the best of those. The same shots calibrate the
   confidence.
"""

import functools
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from toric_dist.circuits.device.leaky_simulator import LeakySimulator
from toric_dist.circuits.inputs.leakage.priors import UNFLAGGED
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.mechanisms import mechanisms_of, summed
from toric_dist.circuits.model.places import NONE, Places, places_in
from toric_dist.circuits.settings import CircuitSettings
from toric_dist.circuits.solvers.weighing.model_file import (
    CircuitModel,
    LeakageModel,
    load_circuit_model,
    save_circuit_model,
)
from toric_dist.circuits.training.leakage_network import LeakageNetwork, Wiring, scrambling_loss, wiring_of
from toric_dist.circuits.training.leakage_probe import HeldBack, LeakageProbe
from toric_dist.circuits.training.leaky_origin import LeakyOrigin
from toric_dist.circuits.training.network import LogicalNetwork
from toric_dist.storage.run_folder import find_model
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Array, Floats
from toric_dist.support.errors import InputError
from toric_dist.training.messages import Field
from toric_dist.training.network import Network, seeded
from toric_dist.training.parts import Batcher, Collector, Losses, Seat
from toric_dist.training.task import Task

STEPS = 10
_SPREAD = 0.3  # of the logarithm of a simulated shot's rate of leaking, around the fit
_FLAGGED_SHARE = {True: 0.85, False: 0.1}
"""Of the simulated shots, if the recorded ones have flags and if not. Either model can then decode both kinds."""


class LeakageTask(Task):
    """The circuit's own task reads the files and keeps them in the run folder. This one learns in its place."""

    settings: CircuitSettings

    def __init__(self, settings: CircuitSettings, origin: LeakyOrigin) -> None:
        self.settings = settings
        self._origin = origin
        places = places_in(origin.circuit)
        sizes = {
            "events": places.detectors,
            "flags": places.measurements,
            "scrambled": len(places.symptoms.probabilities),
        }
        self.record = np.dtype(
            [*((name, np.uint8, ((size + 7) // 8,)) for name, size in sizes.items()), ("has_flags", np.uint8)]
        )
        nodes = places.nodes
        self.examples = {
            "signals": Field((settings.batch_size, nodes), np.float32),
            "scrambled": Field((settings.batch_size, sizes["scrambled"]), np.bool_),
        }

    def check(self) -> None:
        self._origin.check()

    def prepare(self) -> None:
        self._origin.prepare()

    def network(self) -> LeakageNetwork:
        return LeakageNetwork(STEPS, lambda: self._wiring)

    def collector(self, policy: Network, seat: Seat, rng: np.random.Generator) -> Collector:
        simulator = LeakySimulator(self._places, self._origin.leakage, self._origin.ordinary)
        return _Environments(
            simulator,
            self.record,
            self.settings.envs,
            1 if self._places.reports.size else _FLAGGED_SHARE[self._origin.has_flags],
            rng,
        )

    def batcher(self, snapshots: Mapping[str, Network], rng: np.random.Generator) -> Batcher:
        return _Unpacker(self._places)

    def loss(self, network: Any, examples: Mapping[str, Tensor]) -> Losses:
        """All priorities are equal: any that followed the loss would see the label, and bias the probabilities."""
        losses = scrambling_loss(network(examples["signals"]), examples["scrambled"])
        return Losses(losses, losses.new_ones(len(losses)), examples["scrambled"].float().mean(1))

    def probe(self, network: Network) -> LeakageProbe:
        assert isinstance(network, LeakageNetwork)
        return LeakageProbe(lambda: self._held_back, network)

    def read_weights(self, path: Path) -> Floats:
        network, known = seeded(self.network, seed=self.settings.seed), load_circuit_model(path).leakage
        if known and len(known.weights.get("own", ())) == STEPS:
            network.load_decoding_weights(known.weights)
        return network.flat_weights()

    def save_model(self, path: Path, network: Network, history: dict[str, Any]) -> None:
        """With the network only if it fails clearly less often than every decoder without it."""
        assert isinstance(network, LeakageNetwork)
        origin, held_back, weights = self._origin, self._held_back, network.decoding_weights()
        kept, failures = held_back.judged(weights)
        counts = {"network": failures, **held_back.controls}
        leakage = LeakageModel(origin.leakage, origin.fitted, origin.has_flags)
        if kept == "network":
            leakage = leakage._replace(weights=weights, doubtful=held_back.doubtful)
        if is_followed := kept in ("network", "table"):
            leakage = leakage._replace(calibrations=held_back.calibrations(leakage.weights), is_followed=True)
        dem = {"fitted": origin.fitted, "untrained": origin.stated}.get(kept, origin.ordinary)
        is_matchable = held_back.is_matchable if is_followed else ErrorModel.of(dem).is_matchable
        history = history | origin.history | {"kept": kept, "held_back": {"shots": len(held_back), **counts}}
        logical = self._logical_weights(is_matchable)
        save_circuit_model(
            path,
            CircuitModel(
                logical, is_matchable, dem, history, origin.circuit, leakage, fitted_circuit=origin.fitted_circuit
            ),
        )

    def outcome(self, path: Path) -> list[str]:
        history = load_circuit_model(path).history
        counts = dict(history["held_back"])
        shots = f"{counts.pop('shots'):,} {'recorded shots' if self._origin.truth else 'simulated shots'}"
        listed = ", ".join(f"{name} {count:,}" for name, count in counts.items())
        kept = "the network" if history["kept"] == "network" else f"`{history['kept']}`, and no network for leakage"
        return [f"failures on the {shots}, which chose the model: {listed}; the model is {kept}"]

    def _logical_weights(self, is_matchable: bool) -> dict[str, Array]:
        """Those of the model that the run started from, which this task leaves as they are; or the control's."""
        with suppress(InputError):
            if (
                self.settings.init
                and (first := load_circuit_model(find_model(self.settings.init))).is_for_matching == is_matchable
            ):
                return first.weights
        return seeded(lambda: LogicalNetwork(self.settings.width)).named_arrays()

    @functools.cached_property
    def _places(self) -> Places:
        return self._origin.leakage.places_in(self._origin.circuit)

    @functools.cached_property
    def _wiring(self) -> Wiring:
        return wiring_of(self._places, self._origin.leakage, summed(mechanisms_of(self._origin.ordinary)))

    @functools.cached_property
    def _held_back(self) -> HeldBack:
        return HeldBack(self._places, self._origin, self._logical_weights, self.settings.probe_shots)


class _Environments(Collector):
    """A step draws one shot in each. Nothing that the network does changes them, so it has no say."""

    def __init__(
        self, simulator: LeakySimulator, record: Any, count: int, flagged: float, rng: np.random.Generator
    ) -> None:
        self._simulator, self._record, self._count, self._flagged, self._rng = simulator, record, count, flagged, rng
        simulator(1, np.random.default_rng(0))  # compiles before the clock starts

    def step(self, progress: float) -> tuple[Array, Floats]:
        shots = self._simulator(self._count, self._rng, _SPREAD)
        records = np.zeros(self._count, self._record)
        records["events"], records["flags"], records["scrambled"] = (
            shots.events,
            packed(shots.flags),
            packed(shots.scrambled),
        )
        records["has_flags"] = self._rng.random(self._count) < self._flagged
        return records, np.ones(self._count)


class _Unpacker(Batcher):
    def __init__(self, places: Places) -> None:
        self._places = places
        measured = places.places["measurement"] != NONE
        self._measurements = places.places["measurement"][measured]
        self._nodes = places.detectors + places.sites[measured]

    def examples(self, records: Array) -> dict[str, Array]:
        places = self._places
        signals = np.zeros((len(records), places.nodes), np.float32)
        signals[:, : places.detectors] = unpacked(records["events"], places.detectors)
        shots, flagged = np.nonzero(unpacked(records["flags"], places.measurements)[:, self._measurements])
        signals[shots, self._nodes[flagged]] = 1
        signals[np.ix_(records["has_flags"] == 0, self._nodes)] = UNFLAGGED
        return {
            "signals": signals,
            "scrambled": unpacked(records["scrambled"], len(places.symptoms.probabilities)) == 1,
        }
