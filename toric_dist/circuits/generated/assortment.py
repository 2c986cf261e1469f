"""Random memories of many codes, sizes and kinds of noise, from which the bundled model learns."""

import itertools
import math

import numpy as np
import stim

from toric_dist.circuits.generated.toric_memory import toric_memory
from toric_dist.circuits.model.mechanisms import mechanisms_of, to_errors, to_model
from toric_dist.circuits.model.source import error_model_of

SIZE = 160
_CODES = {
    "surface_code:rotated_memory_z": 0.25,
    "surface_code:rotated_memory_x": 0.25,
    "surface_code:unrotated_memory_z": 0.1,
    "repetition_code:memory": 0.05,
    "circuit": 0.27,
    "phenomenological": 0.08,
}
_DISTANCES = {3: 0.2, 4: 0.15, 5: 0.3, 6: 0.1, 7: 0.18, 9: 0.07}
_NOISIER = {"repetition_code:memory": 5.0, "phenomenological": 4.0}  # they have higher thresholds
_CHANNELS = ("DEPOLARIZE1", "DEPOLARIZE2", "X_ERROR", "Z_ERROR")
_MEASUREMENTS = ("M", "MR", "MPP")
_STREAM = 0x6D616E79


def assorted_model(index: int) -> stim.DetectorErrorModel:
    """The same for one index. None has as many rounds as its distance, so the usual benchmarks stay unseen."""
    rng = np.random.default_rng([_STREAM, index])
    code = str(rng.choice(list(_CODES), p=list(_CODES.values())))
    d = int(rng.choice(list(_DISTANCES), p=list(_DISTANCES.values())))
    rounds = int(rng.choice([count for count in (2, 3, 4, 5, 6, 7, 8, 10, 13) if count != d]))
    # Low-gap shots must stay frequent enough to collect, so a larger code gets more noise.
    p = log_uniform(rng, 0.0006 * d, 0.009) * _NOISIER.get(code, 1)
    model = error_model_of(unevenly_noisy(memory_of(code, d, rounds, p).flattened(), rng))
    return _without_correlations(model) if rng.random() < 0.08 else model


def memory_of(code: str, d: int, rounds: int, p: float) -> stim.Circuit:
    if ":" not in code:
        return toric_memory(d, rounds, p, code)
    return stim.Circuit.generated(
        code,
        distance=d,
        rounds=rounds,
        after_clifford_depolarization=p,
        before_round_data_depolarization=p,
        before_measure_flip_probability=p,
        after_reset_flip_probability=p,
    )


def unevenly_noisy(circuit: stim.Circuit, rng: np.random.Generator) -> stim.Circuit:
    """Each kind of channel gets its own strength, as on a device, and often each qubit does."""
    strengths = {name: log_uniform(rng, 0.5, 3) for name in (*_CHANNELS, *_MEASUREMENTS)}
    strengths["DEPOLARIZE2"] = log_uniform(rng, 0.5, 1.2)
    of_qubits = np.exp(rng.normal(0, rng.choice([0, 0, 0.3, 0.6]), circuit.num_qubits))
    lines = []
    for instruction in circuit:
        name = instruction.name
        if name not in strengths or not instruction.gate_args_copy():
            lines.append(str(instruction))
            continue
        rate = instruction.gate_args_copy()[0] * strengths[name]
        for group in instruction.target_groups():
            qubits = [target.value for target in group]
            text = "*".join(f"{t.pauli_type}{t.value}" for t in group) if name == "MPP" else " ".join(map(str, qubits))
            lines.append(f"{name}({min(0.25, rate * of_qubits[qubits].mean())}) {text}")
    return stim.Circuit("\n".join(lines))


def _without_correlations(model: stim.DetectorErrorModel) -> stim.DetectorErrorModel:
    """Every component as an error of its own, as in a model of one basis."""
    errors = to_errors(mechanisms_of(model))
    components = itertools.chain.from_iterable(
        [(probability, [component]) for component in own] for probability, own in errors
    )
    return to_model(list(components), model.num_detectors, model.num_observables)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))
