"""The circuits that the benchmarks make, and how two decoders are compared on them."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import stim

import toric_dist
from toric_dist.circuits.css.bicycle import bicycle_memory
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.circuits.inputs.events import classes_of
from toric_dist.circuits.model.source import Source, read_source
from toric_dist.circuits.peers import Predictor
from toric_dist.circuits.sampling import Sample
from toric_dist.support.arrays import Flags

_LARGEST_BATCH = 20_000


def generated(code: str, d: int, rounds: int, p: float) -> stim.Circuit:
    return stim.Circuit.generated(
        code,
        distance=d,
        rounds=rounds,
        after_clifford_depolarization=p,
        before_round_data_depolarization=p,
        before_measure_flip_probability=p,
        after_reset_flip_probability=p,
    )


def surface_code(d: int, rounds: int, p: float) -> stim.Circuit:
    return generated("surface_code:rotated_memory_z", d, rounds, p)


_MAKERS: dict[str, Callable[[int, int, float], stim.Circuit]] = {
    "surface": surface_code,
    "repetition": lambda d, rounds, p: generated("repetition_code:memory", d, rounds, p),
    "toric": lambda d, rounds, p: toric_dist.stim_circuit(d=d, p=p, noise="circuit", rounds=rounds),
    "colour": colour_memory,
    "bicycle": bicycle_memory,
}


def source_of(case: str) -> Source:
    """A file, or `CODE,SIZE,ROUNDS,P` such as `surface,5,5,0.005` or `bicycle,72,6,0.002`."""
    code, *numbers = case.split(",")
    if code not in _MAKERS:
        return read_source(case)
    return _MAKERS[code](int(numbers[0]), int(numbers[1]), float(numbers[2]))


def predictor_of(decoder: toric_dist.CircuitDecoder) -> Predictor:
    return lambda events: classes_of(decoder.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True))


class Score(NamedTuple):
    failed: Flags
    """On the first shots, as many as its time allowed."""
    seconds: float

    @property
    def microseconds(self) -> float:
        return 1e6 * self.seconds / len(self.failed)

    def ratio_to(self, other: "Score") -> tuple[float, float]:
        """On the shots that both decoded, with the standard error of the paired difference."""
        shots = min(len(self.failed), len(other.failed))
        theirs = other.failed[:shots].sum() or math.nan
        return self.failed[:shots].sum() / theirs, (self.failed[:shots] != other.failed[:shots]).sum() ** 0.5 / theirs

    def over(self, other: "Score") -> str:
        return "{:.3f} ± {:.3f}".format(*self.ratio_to(other))


def score(predict: Predictor, shots: Sample, allowance: float = math.inf) -> Score:
    """In CPU time, after a warm-up."""
    predict(shots.events[:1])
    failed = []
    done, seconds = 0, 0.0
    while done < len(shots.classes) and seconds < allowance:
        fitting = (
            _LARGEST_BATCH if math.isinf(allowance) else min(4 * done, (allowance - seconds) * done / (seconds or 1))
        )
        batch = shots.take(slice(done, done + int(min(_LARGEST_BATCH, max(4, fitting)))))
        started = time.process_time()
        classes = predict(batch.events)
        seconds += time.process_time() - started
        failed.append(classes != batch.classes)
        done += len(classes)
    return Score(np.concatenate(failed), seconds)
