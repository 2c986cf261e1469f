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


def with_sure_readout(circuit: stim.Circuit) -> stim.Circuit:
    """Every measurement's own flip becomes negligible. It stays in the error model, for a shot to raise."""
    sure = stim.Circuit()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            sure.append(stim.CircuitRepeatBlock(item.repeat_count, with_sure_readout(item.body_copy())))
        elif item.num_measurements and not item.name.startswith("HERALDED"):
            sure.append(item.name, item.targets_copy(), NEGLIGIBLE)
        else:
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
