"""Where in a circuit a fault strikes."""

from collections import Counter
from typing import NamedTuple

import stim

from toric_dist.circuits.model.channels import Instruction, circuit_of, script_of
from toric_dist.circuits.model.mechanisms import Error, component_text


class Location(NamedTuple):
    pauli: str
    """Such as `X2 Z3`; empty for a wrong result."""
    noise: str
    gate: str
    round: int
    """One more than the times that any one measurement has been made before it."""
    tick: int


def locations_of(circuit: stim.Circuit, errors: list[Error]) -> list[Location]:
    """For each error, one fault that causes it."""
    script = script_of(circuit.flattened())
    sources = list(dict.fromkeys(item.source for item in script if item.source))
    numbers: dict[object, str] = {source: str(number) for number, source in enumerate(sources)}
    tagged = circuit_of(script, lambda channel: channel._replace(tag=numbers[channel.source]))
    times, rounds = Counter[tuple[str, str]](), [1]
    for item in map(Instruction.read, str(tagged).splitlines()):
        made = [(item.name, own.targets) for own in item.by_group()] if item.is_measurement else []
        times.update(made)
        rounds.append(max([rounds[-1], *(1 + times[own] for own in made)]))
    texts = [component_text(component) for _, [component] in errors]
    wanted = stim.DetectorErrorModel("\n".join(f"error(1) {text}" for text in texts))
    located = {}
    for error in tagged.explain_detector_error_model_errors(dem_filter=wanted, reduce_to_one_representative_error=True):
        [place] = error.circuit_error_locations
        source, targets = sources[int(place.noise_tag)], (own.gate_target for own in place.flipped_pauli_product)
        pauli = " ".join(f"{target.pauli_type}{target.value}" for target in targets)
        round_ = rounds[place.stack_frames[0].instruction_offset]
        text = " ".join(str(term.dem_target) for term in error.dem_error_terms)
        located[text] = Location(pauli, source.kind, source.gate, round_, place.tick_offset)
    return [located[text] for text in texts]
