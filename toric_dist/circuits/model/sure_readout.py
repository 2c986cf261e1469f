"""Error models in which no measurement is misread, so that each shot can say how likely that is."""

from collections import defaultdict

import stim

from toric_dist.circuits.model.generic_noise import with_generic_noise
from toric_dist.circuits.model.mechanisms import (
    HERALD_TAG,
    NEGLIGIBLE,
    Component,
    listing_of,
    mechanisms_of,
    summed,
    to_errors,
    to_model,
)
from toric_dist.circuits.model.source import error_model_of

_FLIPS = {"Z": ("X_ERROR", "Y_ERROR"), "X": ("Z_ERROR", "Y_ERROR"), "Y": ("X_ERROR", "Z_ERROR")}
_BASES = {"M": "Z", "MR": "Z", "MX": "X", "MRX": "X", "MY": "Y", "MRY": "Y"}


def with_sure_readout(circuit: stim.Circuit) -> stim.Circuit:
    """Every measurement's flip becomes negligible. It stays in the error model, for a shot to raise.

    That flip is the p of `M(p)`. Where a measurement has none, it is the `X_ERROR` just before, as stim's own circuits
    have it, unless the qubit is used again without a reset: then that error is more than a misreading.
    """
    return _with_sure_readout(circuit, set())


def _with_sure_readout(circuit: stim.Circuit, in_use: set[int]) -> stim.Circuit:
    """Backwards, keeping the qubits `in_use` whose state matters from there on."""
    items = []
    misreadings: dict[int, tuple[str, ...]] = {}
    for item in reversed(circuit):
        if isinstance(item, stim.CircuitRepeatBlock):
            _with_sure_readout(item.body_copy(), at_its_start := set(in_use))
            in_use |= at_its_start
            items.append(stim.CircuitRepeatBlock(item.repeat_count, _with_sure_readout(item.body_copy(), in_use)))
            misreadings.clear()
            continue
        gate, targets, arguments = stim.gate_data(item.name), item.targets_copy(), item.gate_args_copy()
        is_measurement = gate.produces_measurements and not item.name.startswith("HERALDED")
        if item.name.endswith("_ERROR") and gate.is_single_qubit_gate:
            targets = [
                own
                for own in targets
                if item.name not in misreadings.get(own.value, ()) or not misreadings.pop(own.value)
            ]
        elif gate.is_unitary or gate.is_reset or (is_measurement and item.name != "MPAD"):
            for qubit in (target.qubit_value for target in reversed(targets)):
                misreadings.pop(qubit, None)
                if item.name in _BASES and not any(arguments) and (gate.is_reset or qubit not in in_use):
                    misreadings[qubit] = _FLIPS[_BASES[item.name]]
                (in_use.discard if gate.is_reset and not is_measurement else in_use.add)(qubit)
        items.append(
            stim.CircuitInstruction(item.name, targets, [NEGLIGIBLE] if is_measurement else arguments, tag=item.tag)
        )
    sure = stim.Circuit()
    for item in reversed(items):
        sure.append(item)
    return sure


def fitted_with_sure_readout(fitted: stim.DetectorErrorModel, circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """A fit cannot tell causes apart, so each error loses the share that the circuit puts down to readout."""
    if circuit == circuit.without_noise():
        circuit = with_generic_noise(circuit)
    stated, sure = (_probabilities(error_model_of(each)) for each in (circuit, with_sure_readout(circuit)))
    mechanisms = mechanisms_of(fitted)
    symptoms = [components[0] for _, components in to_errors(summed(mechanisms))]
    shares = [sure[key] / stated[key] if stated[key] else 1.0 for key in symptoms]
    errors = to_errors(mechanisms._replace(probabilities=mechanisms.probabilities * shares))
    missing = [(NEGLIGIBLE, [key]) for key in sorted(sure.keys() - set(symptoms))]
    heralds = (f"detector[{HERALD_TAG}] D{herald}" for herald in listing_of(fitted).heralds)
    model = to_model(errors + missing, fitted.num_detectors, fitted.num_observables)
    return model + stim.DetectorErrorModel("\n".join(heralds))


def _probabilities(model: stim.DetectorErrorModel) -> dict[Component, float]:
    probabilities: dict[Component, float] = defaultdict(float)
    for probability, [symptoms] in to_errors(summed(mechanisms_of(model))):
        probabilities[symptoms] += probability
    return probabilities
