"""Error models in which no measurement is misread, so that each shot can say how likely that is."""

from collections import defaultdict

import stim

from toric_dist.circuits.errors.generic_noise import with_generic_noise
from toric_dist.circuits.errors.heralds import NEGLIGIBLE
from toric_dist.circuits.errors.mechanisms import Part, mechanisms_of, summed, to_errors, to_model
from toric_dist.circuits.errors.source import error_model_of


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
    stated, sure = (_chances(error_model_of(each)) for each in (circuit, with_sure_readout(circuit)))
    mechanisms = mechanisms_of(fitted)
    symptoms = [parts[0] for _, parts in to_errors(summed(mechanisms))]
    shares = [sure[key] / stated[key] if stated[key] else 1.0 for key in symptoms]
    errors = to_errors(mechanisms._replace(chances=mechanisms.chances * shares))
    missing = [(NEGLIGIBLE, [key]) for key in sorted(sure.keys() - set(symptoms))]
    return to_model(errors + missing, fitted.num_detectors, fitted.num_observables)


def _chances(model: stim.DetectorErrorModel) -> dict[Part, float]:
    chances: dict[Part, float] = defaultdict(float)
    for chance, [symptoms] in to_errors(summed(mechanisms_of(model))):
        chances[symptoms] += chance
    return chances
