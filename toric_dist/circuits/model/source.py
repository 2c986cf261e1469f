"""A user's circuit or error model, read and checked."""

import hashlib
import itertools
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import stim

from toric_dist.circuits.model.fitted_circuit import unmarked
from toric_dist.circuits.model.heralds import with_heralds_declared
from toric_dist.circuits.model.stated_leakage import (
    in_stims_instructions,
    require_independent_errors,
    with_room_for_loss,
)
from toric_dist.support.errors import InputError
from toric_dist.support.progress import say
from toric_dist.support.text import read_text

MAX_LENGTH = 10**12
"""Detectors in a shot. The limits below are on what is held at once, where a loop that repeats counts a few times."""
MAX_DETECTORS = 1_000_000
MAX_OBSERVABLES = 4096
MAX_MECHANISMS = 40_000_000
MAX_ERROR_DETECTORS = 1024
MAX_UNMATCHED_DETECTORS = 100_000
MAX_TARGETS = 100_000_000
"""Of all a circuit's instructions."""
MAX_FILE_CHARACTERS = 1 << 31
MAX_NESTING = 64

Source: TypeAlias = stim.Circuit | stim.DetectorErrorModel
CircuitLike: TypeAlias = str | os.PathLike[str] | Source

_MOST_DECOMPOSED = 63  # observables
_MOST_FLATTENED = MAX_TARGETS // 10  # so that a circuit which is simply wrong is still refused in seconds
_TRIAL_REPEATS = 64
_COMMENTS_AND_TAGS = re.compile(r"#.*|\[[^\]\n]*\]")
_NO_REPEATS = re.compile(r"repeat\s+0+\s*\{", re.IGNORECASE)


def read_source(circuit: CircuitLike) -> Source:
    """Checked against the limits, with no loop unrolled."""
    if isinstance(circuit, str | os.PathLike):
        path = Path(circuit).expanduser()
        source = parse_source(_text_of(path), str(path))
    elif isinstance(circuit, stim.Circuit | stim.DetectorErrorModel):
        source = circuit
        _require_sound_blocks(str(circuit), "the circuit")
    elif type(circuit).__module__.startswith("deltakit_stim"):
        source = parse_source(str(circuit), "the circuit")
    else:
        raise InputError(
            f"circuit must be a path, a stim.Circuit or a stim.DetectorErrorModel, not {type(circuit).__name__}"
        )
    _require_within_limits(source)
    return source


def names_a_circuit(named: object) -> bool:
    """Whether this is a circuit, an error model or a file of one, and not a trained model or a name for one."""
    if not isinstance(named, str | os.PathLike):
        return isinstance(named, stim.Circuit | stim.DetectorErrorModel) or type(named).__module__.startswith(
            "deltakit_stim"
        )
    path = Path(named).expanduser()
    if path.name.lower().removesuffix(".gz").endswith((".stim", ".dem")):
        return not path.is_dir()
    try:
        return path.is_file() and path.suffix != ".safetensors" and len(parse_source(_text_of(path), "")) > 0
    except InputError:
        return False


def parse_source(text: str, name: str) -> Source:
    """By its contents, whatever the file is called. Only an error model has the instruction `error`."""
    _require_sound_blocks(text, name)
    words = (line.split("#")[0].strip().lower() for line in text.splitlines())
    is_model = any(word.startswith(("error(", "error[", "logical_observable", "shift_detectors")) for word in words)
    try:
        return stim.DetectorErrorModel(text) if is_model else stim.Circuit(in_stims_instructions(text))
    except (ValueError, IndexError, UnicodeError) as error:
        kind = "detector error model" if is_model else "stim circuit"
        raise InputError(f"{name} is not a valid {kind}: {_first_line(error)}") from None


def _require_sound_blocks(text: str, name: str) -> None:
    """Before stim reads it, since stim recurses without a limit."""
    if "{" not in text:
        return
    bare = _COMMENTS_AND_TAGS.sub("", text)
    depth = max(itertools.accumulate(1 if brace == "{" else -1 for brace in re.findall("[{}]", bare)), default=0)
    if depth > MAX_NESTING:
        raise InputError(f"{name} has repeat blocks nested {depth:,} deep; the limit is {MAX_NESTING}")
    if _NO_REPEATS.search(bare):
        raise InputError(f"{name} has a block that repeats 0 times; remove that block")


def error_model_of(source: Source, *, warn: bool = False) -> stim.DetectorErrorModel:
    """A circuit's is decomposed by stim, where stim can, and declares its heralds."""
    if isinstance(source, stim.DetectorErrorModel):
        require_independent_errors(source)
        return source
    try:
        if _unrolled_size(source) > MAX_TARGETS and not _settles(source):
            require_unrollable(source)
        declared, unreported = with_heralds_declared(with_room_for_loss(unmarked(source)))
        model = _analysed(declared)
    except InputError:
        raise
    except ValueError as error:
        if "non-deterministic" in str(error):
            culprit = "an observable" if "non-deterministic observables" in str(error) else "a detector"
            raise InputError(
                f"the circuit has {culprit} that is not deterministic: without noise it must always give the same value"
            ) from None
        raise InputError(f"stim cannot analyse the circuit: {_first_line(error)}") from None
    except IndexError as error:
        raise InputError(f"stim cannot analyse the circuit: {_first_line(error)}") from None
    _require_within_limits(model)
    if unreported and warn:
        say(
            f"warning: no DETECTOR reports {unreported:,} of the circuit's heralds, so the decoder cannot use them; "
            "give each herald a DETECTOR of its own"
        )
    return model


def _analysed(circuit: stim.Circuit) -> stim.DetectorErrorModel:
    if circuit.num_observables <= _MOST_DECOMPOSED:
        with suppress(ValueError):
            return circuit.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    try:
        return circuit.detector_error_model(approximate_disjoint_errors=True)
    except ValueError:
        has_loops = any(isinstance(item, stim.CircuitRepeatBlock) for item in circuit)
        if not has_loops or _unrolled_size(circuit) > _MOST_FLATTENED:
            raise
    return _analysed(circuit.flattened())


def _settles(circuit: stim.Circuit) -> bool:
    """Whether stim finds that the errors of its loops repeat, so that more turns would cost it nothing."""
    trials = [_with_repeats(circuit, turns) for turns in (_TRIAL_REPEATS, 2 * _TRIAL_REPEATS)]
    if _unrolled_size(trials[1]) > MAX_TARGETS:
        return False
    shorter, longer = (str(trial.detector_error_model(approximate_disjoint_errors=True)) for trial in trials)
    return longer.count("\n") < 1.25 * shorter.count("\n") and "repeat" in longer


def _with_repeats(circuit: stim.Circuit, most: int) -> stim.Circuit:
    short = stim.Circuit()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            item = stim.CircuitRepeatBlock(min(item.repeat_count, most), _with_repeats(item.body_copy(), most))
        short.append(item)
    return short


def digest_of(source: Source) -> str:
    return hashlib.sha256(str(source).encode()).hexdigest()[:16]


def _text_of(path: Path) -> str:
    return read_text(path, MAX_FILE_CHARACTERS, "a circuit")


def require_unrollable(source: Source) -> None:
    if isinstance(source, stim.Circuit):
        require_at_most(_unrolled_size(source), MAX_TARGETS, "targets in its instructions")
    else:
        require_at_most(source.num_errors, MAX_MECHANISMS, "errors")
    require_at_most(source.num_detectors, MAX_DETECTORS, "detectors")


def _require_within_limits(source: Source) -> None:
    require_at_most(source.num_detectors, MAX_LENGTH, "detectors")
    require_at_most(source.num_observables, MAX_OBSERVABLES, "observables")
    if not source.num_detectors:
        raise InputError("the circuit has no detectors, so there is nothing to decode from; add DETECTOR instructions")
    if not source.num_observables:
        raise InputError("the circuit has no observable, so there is nothing to predict; add OBSERVABLE_INCLUDE")


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"the circuit is too large: it has {count:,} {what}, counting repeats; the limit is {limit:,}")


def _unrolled_size(circuit: stim.Circuit) -> int:
    size = 0
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            size += item.repeat_count * max(1, _unrolled_size(item.body_copy()))
        else:
            size += max(1, str(item).count(" "))
    return size


def _first_line(error: Exception) -> str:
    return "".join(filter(str.isprintable, str(error).strip().partition("\n")[0][:200]))
