"""Circuits that state their leakage in deltakit-stim's instructions, rewritten so that stim carries those as tags."""

import re
from collections import defaultdict

import stim

from toric_dist.circuits.model.mechanisms import Component, mechanisms_of, summed, to_errors
from toric_dist.support.errors import InputError

LEAK, RELAX, HERALD = "LEAKAGE", "RELAX", "HERALD_LEAKAGE_EVENT"
_INSTRUCTION = re.compile(rf"^(\s*)({LEAK}|{RELAX}|RL|{HERALD})\b(?:\[[^\]]*\])?(?:\(([^)]*)\))?", re.I | re.M)
_MOST_EXAMINED = 1_000_000  # errors
_FEWEST_HERALDS = 2


def in_stims_instructions(text: str) -> str:
    def rewritten(found: re.Match[str]) -> str:
        indent, name, argument = found[1], found[2].upper(), (found[3] or "").strip()
        if name == HERALD:  # its argument is the share that it misses. Only our own simulator makes it fire.
            return f"{indent}HERALDED_PAULI_CHANNEL_1[{HERALD} {_missed(argument)}](1e-9, 0, 0, 0)"
        if name != "RL" and (not argument or "," in argument):
            raise InputError(f"{name} takes one probability")
        return f"{indent}I_ERROR[{LEAK if name == LEAK else RELAX}]({1 if name == 'RL' else argument})"

    return _INSTRUCTION.sub(rewritten, text)


def _missed(argument: str) -> float:
    if not 0 <= (share := float(argument or 0)) <= 1:
        raise InputError(f"{HERALD} takes a probability, not {argument}")
    return share


def states_leakage(source: stim.Circuit | stim.DetectorErrorModel) -> bool:
    return isinstance(source, stim.Circuit) and f"I_ERROR[{LEAK}]" in str(source)


def require_independent_errors(model: stim.DetectorErrorModel) -> None:
    """deltakit-stim writes an ordinary error again with a herald, at its probability *given* that herald."""
    if "(0.5)" not in str(model) or model.num_errors > _MOST_EXAMINED:
        return
    errors = [(prior, symptom) for prior, [symptom] in to_errors(summed(mechanisms_of(model)))]
    known = {symptom for _, symptom in errors}
    candidates = {each for prior, (detectors, _) in errors if prior == 0.5 and len(detectors) > 1 for each in detectors}
    rests: dict[int, list[Component]] = defaultdict(list)
    for _, (detectors, flips) in errors:
        for herald in candidates.intersection(detectors) if len(detectors) > 1 else ():
            rests[herald].append((tuple(each for each in detectors if each != herald), flips))
    suspects = {herald for herald, own in rests.items() if sum(rest in known for rest in own) > 0.8 * len(own)}
    heralds = [herald for herald in suspects if all(suspects.isdisjoint(rest[0]) for rest in rests[herald])]
    if len(heralds) >= _FEWEST_HERALDS and len(heralds) > 0.5 * len(suspects):
        raise InputError(
            f"this looks like an error model of deltakit-stim's, whose errors with a herald like D{min(heralds)} hold "
            "only once that herald has fired; give the circuit itself, with its LEAKAGE instructions"
        )
