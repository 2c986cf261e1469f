"""Circuits that state their loss, as Bloqade's do, or their leakage, in deltakit-stim's instructions.

stim lacks the latter, so they are rewritten as tags.
"""

import re
from collections import defaultdict

import stim

from toric_dist.circuits.model.channels import Instruction
from toric_dist.circuits.model.mechanisms import NEGLIGIBLE, Component, mechanisms_of, summed, to_errors
from toric_dist.support.errors import InputError

LEAK, RELAX, HERALD = "LEAKAGE", "RELAX", "HERALD_LEAKAGE_EVENT"
LOSS = "loss"
HERALD_TAG = re.compile(rf"{HERALD} (\d[\d.]*(?:e-\d+)?)")
_INSTRUCTION = re.compile(rf"^(\s*)({LEAK}|{RELAX}|RL|{HERALD})\b(?:\[[^\]]*\])?(?:\(([^)]*)\))?", re.I | re.M)
_UNSIMULATED = re.compile(r"^\s*(II?_ERROR(?:\[([^\]]*)\])?(?:\(([^)]*)\))?) \S", re.M)
_MOST_EXAMINED = 1_000_000  # errors
_FEWEST_HERALDS = 2
_LEAST_TELLING = 1e-3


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


def states_leakage(source: stim.Circuit | stim.DetectorErrorModel | None) -> bool:
    """Or loss."""
    return _states(source, f"{LEAK}|{LOSS}")


def states_loss(source: stim.Circuit | stim.DetectorErrorModel) -> bool:
    if (is_stated := _states(source, LOSS)) and (_states(source, f"{LEAK}|{RELAX}") or has_heralds_of_leakage(source)):
        raise InputError("the circuit states both loss and leakage, and only one can be followed; remove the other")
    return is_stated


def _states(source: stim.Circuit | stim.DetectorErrorModel | None, tags: str) -> bool:
    """A user's own tag of that name has no probability."""
    return isinstance(source, stim.Circuit) and bool(re.search(rf"\bI_ERROR\[(?:{tags})\]\([^,)]+\)", str(source)))


def require_simulable(source: stim.Circuit | stim.DetectorErrorModel) -> None:
    """stim ignores `I_ERROR` and `II_ERROR`, which stand for noise that is no Pauli error."""
    for whole, tag, arguments in set(_UNSIMULATED.findall(str(source)) if isinstance(source, stim.Circuit) else ()):
        rates = [float(own) for own in arguments.split(",") if own]
        is_ours = whole.startswith("I_") and tag in (LEAK, RELAX, LOSS) and len(rates) == 1
        if not is_ours and (any(rates) if rates else tag):
            raise InputError(
                f"the circuit has the noise {whole}, which cannot be simulated, so its failure rate would be too low; "
                "remove it, or give shots from a simulator that knows it to eval --recorded"
            )


def with_room_for_loss(circuit: stim.Circuit) -> stim.Circuit:
    """With negligible errors wherever a lost atom may need them, for a shot to raise."""
    if not states_loss(circuit):
        return circuit
    lines = []
    for item in map(Instruction.read, str(circuit).splitlines()):
        qubits = " ".join(str(qubit) for own in item.operations() for qubit in own.qubits)
        room = [f"DEPOLARIZE1({NEGLIGIBLE}) {qubits}"] * bool(qubits)
        lines += [*room * item.is_measurement, str(item), *room * (not item.is_measurement)]
    return stim.Circuit("\n".join(lines))


def has_heralds_of_leakage(circuit: stim.Circuit) -> bool:
    return bool(re.search(rf"HERALDED_PAULI_CHANNEL_1\[{HERALD_TAG.pattern}\]", str(circuit)))


def require_independent_errors(model: stim.DetectorErrorModel) -> None:
    """deltakit-stim writes an ordinary error again with a herald, at its probability *given* that herald."""
    if "(0.5)" not in str(model) or model.num_errors > _MOST_EXAMINED:
        return
    errors = [(prior, symptom) for prior, [symptom] in to_errors(summed(mechanisms_of(model)))]
    ordinary = {symptom for prior, symptom in errors if prior < 0.5}
    rests: dict[int, list[tuple[float, Component]]] = defaultdict(list)
    tossed = {each for prior, (detectors, _) in errors if prior == 0.5 and len(detectors) > 1 for each in detectors}
    for prior, (detectors, flips) in errors:
        for herald in tossed.intersection(detectors):
            rests[herald].append((prior, (tuple(each for each in detectors if each != herald), flips)))
    # A dead qubit's errors are coin tosses too. But then no detector only ever adds itself to a rare error.
    heralds = {
        herald
        for herald, own in rests.items()
        if ((herald,), 0) in ordinary
        and any(prior == 0.5 and rest in ordinary for prior, rest in own)
        and all(rest in ordinary or not rest[0] for prior, rest in own if prior > _LEAST_TELLING)
    }
    heralds = {herald for herald in heralds if all(heralds.isdisjoint(rest[0]) for _, rest in rests[herald])}
    if len(heralds) >= _FEWEST_HERALDS:
        raise InputError(
            f"this looks like an error model of deltakit-stim's, whose errors with a herald like D{min(heralds)} hold "
            "only once that herald has fired; give the circuit itself, with its LEAKAGE instructions"
        )
