"""A fitted circuit is plain stim, whose tags say what the fit started from.

Its first line is ``I[fit format_version=1 shots=N]``. Each channel that was fitted has the arguments that the circuit
stated at the end of its tag, as in ``DEPOLARIZE2[stated=0.002](0.0217) 3 4``.
"""

import re

import stim

from toric_dist.circuits.model.channels import Instruction
from toric_dist.support.versions import require_readable

VERSION = 1
_HEADER = re.compile(r"fit format_version=(\S+) shots=(\d+)")
_STATED = re.compile(r" ?stated=([-+.,\de]+)\](\([^)]*\))")


def header_for(shots: int) -> Instruction:
    return Instruction("I", f"fit format_version={VERSION} shots={shots}")


def marked(channel: Instruction, stated: tuple[float, ...]) -> Instruction:
    return channel._replace(tag=f"{channel.tag} stated={','.join(map(repr, stated))}".lstrip())


def shots_behind(source: stim.Circuit | stim.DetectorErrorModel) -> int:
    """That it was fitted to; 0 unless it is a fitted circuit."""
    if not (isinstance(source, stim.Circuit) and len(source) and (found := _HEADER.fullmatch(source[0].tag))):
        return 0
    require_readable("the fitted circuit", found[1], VERSION)
    return int(found[2])


def as_stated(circuit: stim.Circuit) -> stim.Circuit:
    return stim.Circuit(_STATED.sub(r"](\1)", str(circuit[1:]))) if shots_behind(circuit) else circuit


def unmarked(circuit: stim.Circuit) -> stim.Circuit:
    """With its fitted noise. stim would not merge errors whose tags differ."""
    return stim.Circuit(_STATED.sub(r"]\2", str(circuit[1:]))) if shots_behind(circuit) else circuit
