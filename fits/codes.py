"""The generated codes that the ensemble is fitted to. None is a circuit that the benchmarks use."""

import math
import re
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse
import stim
from ldpc import mod2

from toric_dist.circuits.css.bicycle import bicycle_matrices, bicycle_memory
from toric_dist.circuits.css.code import CssCode
from toric_dist.circuits.css.memory import css_memory
from toric_dist.circuits.css.noise import noise_of
from toric_dist.circuits.css.schedule import colouring
from toric_dist.circuits.generated.assortment import log_uniform, memory_of, unevenly_noisy
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.circuits.inputs.matrices import listing_from
from toric_dist.circuits.model.components import ComponentModel, errors_of
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.mechanisms import listing_of, to_model
from toric_dist.support.arrays import Bits

Generator = np.random.Generator
_STREAM = 0x666974
_LONG = 0.35
_ONE_BASIS = 0.25


def _of_circuit(circuit: stim.Circuit, rng: Generator) -> ErrorModel:
    if rng.random() < 0.5:
        circuit = unevenly_noisy(circuit.flattened(), rng)
    model = ErrorModel.of(circuit.detector_error_model(approximate_disjoint_errors=True))
    return with_one_basis(model) if rng.random() < _ONE_BASIS else model


def with_one_basis(model: ErrorModel) -> ErrorModel:
    """As if the other basis had no detectors."""
    is_own = model.components.bases > 0
    numbers = (np.cumsum(is_own) - 1).tolist()
    errors = [
        (probability, [(tuple(numbers[detector] for detector in detectors), mask)])
        for probability, components in errors_of(model.components)
        for detectors, mask in components
        if is_own[detectors[0]]
    ]
    return ErrorModel.of(to_model(errors, int(is_own.sum()), model.observables))


def _colour(rng: Generator) -> ErrorModel:
    d = int(rng.choice([3, 5, 5, 7, 7, 7, 9, 9, 11]))
    rounds = int(rng.choice([count for count in range(2, 9) if count != d]))
    return _of_circuit(colour_memory(d, rounds, log_uniform(rng, 0.00015 * d, 0.0026)), rng)


def _bicycle(rng: Generator) -> ErrorModel:
    if rng.random() < _LONG:  # many faults in a shot, of a code that seldom fails
        return _of_circuit(bicycle_memory(144, int(rng.choice([7, 8, 10])), log_uniform(rng, 0.0014, 0.0036)), rng)
    qubits = int(rng.choice([36, 54, 72, 72, 144]))
    p = log_uniform(rng, 0.0025, 0.0035) if qubits == 144 else log_uniform(rng, 0.0008, 0.003)
    return _of_circuit(bicycle_memory(qubits, int(rng.integers(2, 6)), p), rng)


def _twisted_colour(rng: Generator) -> ErrorModel:
    """Its bases do not separate, so its errors are weighed whole."""
    d, rounds = int(rng.choice([3, 5, 7])), int(rng.integers(2, 6))
    return _of_circuit(memory_of("color_code:memory_xyz", d, rounds, log_uniform(rng, 0.0003, 0.002)), rng)


def _surface(rng: Generator) -> ErrorModel:
    """With whole errors too."""
    d, rounds = int(rng.choice([3, 4, 5, 6])), int(rng.integers(2, 6))
    circuit = memory_of("surface_code:rotated_memory_x", d, rounds, log_uniform(rng, 0.0005 * d, 0.006))
    return ErrorModel(listing_of(circuit.detector_error_model()), may_match=False)


def _product(rng: Generator) -> ErrorModel:
    code = _hypergraph_product(_classical(int(rng.choice([6, 7, 8])), 3, rng))
    return _memory(code, log_uniform(rng, 0.0003, 0.0012), rng)


def _two_block(rng: Generator) -> ErrorModel:
    """A small generalized bicycle code. It has many light logical operators, and short loops that mislead beliefs."""
    while True:
        size = int(rng.integers(7, 16))
        a, b = (scipy.linalg.circulant(rng.permutation(size) < rng.choice([3, 3, 4])).astype(np.uint8) for _ in "ab")
        x_checks, z_checks = np.hstack([a, b]), np.hstack([b.T, a.T])
        if len(np.unique(z_checks, axis=1).T) == 2 * size and size - mod2.rank(x_checks) >= 2:
            return _memory(CssCode(x_checks, z_checks), log_uniform(rng, 0.0002, 0.0012), rng)


def _matrix(rng: Generator) -> ErrorModel:
    """A code's own checks: of a hypergraph product, a bicycle code or a classical code."""
    kind = rng.integers(3)
    if kind == 0:
        code = _hypergraph_product(_classical(int(rng.choice([8, 12, 16, 24])), 3, rng))
        checks, logicals, p = code.matrices["Z"], code.logicals["Z"], log_uniform(rng, 0.008, 0.03)
        if rng.random() < 0.5:  # as when the very error is wanted
            logicals = rng.integers(2, size=(32, checks.shape[1]), dtype=np.uint8)
    elif kind == 1:
        (checks, logicals), p = bicycle_matrices(int(rng.choice([54, 72]))), log_uniform(rng, 0.008, 0.035)
    else:
        checks = _classical(int(rng.choice([48, 96, 160])), int(rng.choice([3, 4, 8])), rng)
        logicals, p = rng.integers(2, size=(32, checks.shape[1]), dtype=np.uint8), log_uniform(rng, 0.04, 0.09)
    return ErrorModel(listing_from(checks, p, logicals), may_match=False)


def _many(rng: Generator) -> ErrorModel:
    """Many blocks of one quiet code, so that a shot has hundreds of errors, and nearly all are settled."""
    if rng.random() < 0.5:
        code = _hypergraph_product(_classical(int(rng.choice([12, 16, 24])), 3, rng))
        checks, logicals, p = code.matrices["Z"], code.logicals["Z"], log_uniform(rng, 0.006, 0.02)
    else:
        checks = _classical(int(rng.choice([96, 160])), 3, rng)
        logicals, p = np.eye(checks.shape[1], dtype=np.uint8), log_uniform(rng, 0.01, 0.04)
    logicals = np.eye(checks.shape[1], dtype=np.uint8) if rng.random() < 0.5 else logicals
    blocks = int(log_uniform(rng, 2000, 30_000)) // checks.shape[1]
    mixed = np.hstack([rng.integers(2, size=(32, len(logicals))) @ logicals % 2 for _ in range(blocks)])
    return ErrorModel(listing_from(scipy.sparse.block_diag([checks] * blocks), p, mixed), may_match=False)


def _very_error(rng: Generator) -> ErrorModel:
    """Without observables, half of a stabilizer is a mistake too, and one that beliefs are sure of."""
    checks = _hypergraph_product(_classical(int(rng.choice([8, 16, 24, 32])), 3, rng)).matrices["Z"]
    blocks = max(1, int(log_uniform(rng, 200, 30_000)) // checks.shape[1])
    listing = listing_from(scipy.sparse.block_diag([checks] * blocks), log_uniform(rng, 0.008, 0.025), None)
    return ErrorModel(listing, may_match=False)


def _by_shot(rng: Generator) -> ErrorModel:
    """A small circuit, for priors that change by shot."""
    if rng.random() < 0.5:
        return _of_circuit(colour_memory(5, int(rng.integers(2, 5)), log_uniform(rng, 0.0005, 0.002)), rng)
    return _of_circuit(bicycle_memory(int(rng.choice([36, 54])), 2, log_uniform(rng, 0.0005, 0.002)), rng)


def _planar(rng: Generator) -> ErrorModel:
    """The checks of a surface or colour code with perfect measurements."""
    kind, d = (
        str(rng.choice(["surface_code:rotated_memory_z", "color_code:memory_xyz"])),
        int(rng.choice([5, 7, 9, 11])),
    )
    ideal = stim.Circuit.generated(kind, distance=d, rounds=2, before_round_data_depolarization=0.5)
    text = re.sub(r"DEPOLARIZE1\([^)]*\)", f"X_ERROR({log_uniform(rng, 0.015, 0.05)})", str(ideal.flattened()), count=1)
    circuit = stim.Circuit(re.sub(r"DEPOLARIZE1.*", "", text))
    return ErrorModel(listing_of(circuit.detector_error_model()), may_match=False)


def _biased(rng: Generator) -> ErrorModel:
    """Noise that is nearly all Y, under which logical operators are long and errors hide one another."""
    d, rounds, p = int(rng.choice([4, 6, 7])), int(rng.integers(2, 5)), log_uniform(rng, 0.02, 0.06)
    other = p * log_uniform(rng, 1e-4, 1e-2)
    noise = {"before_round_data_depolarization": p, "before_measure_flip_probability": p * log_uniform(rng, 0.1, 1)}
    text = str(stim.Circuit.generated("surface_code:rotated_memory_z", distance=d, rounds=rounds, **noise))
    circuit = stim.Circuit(re.sub(r"DEPOLARIZE1\([^)]*\)", f"PAULI_CHANNEL_1({other}, {p}, {other})", text))
    return ErrorModel(listing_of(circuit.detector_error_model(approximate_disjoint_errors=True)), may_match=False)


def _dense(rng: Generator) -> ErrorModel:
    """A random classical code, of which beliefs say next to nothing."""
    bits = int(rng.integers(50, 100))
    checks = rng.integers(2, size=(int(rng.integers(24, 36)), bits))
    logicals = rng.integers(2, size=(32, bits))
    return ErrorModel(listing_from(checks, log_uniform(rng, 1.5, 3) / bits, logicals), may_match=False)


FAMILIES: dict[str, Callable[[Generator], ErrorModel]] = {
    "colour": _colour,
    "bicycle": _bicycle,
    "twisted colour": _twisted_colour,
    "surface": _surface,
    "product": _product,
    "two-block": _two_block,
    "matrix": _matrix,
    "biased": _biased,
    "dense": _dense,
    "planar": _planar,
    "many": _many,
    "very error": _very_error,
    "by shot": _by_shot,
}
PLAN = list(FAMILIES)[:7] * 30 + ["biased", "dense"] * 12 + ["planar"] * 24 + ["many"] * 16
PLAN += ["very error", "by shot"] * 24
"""Each code's family. The later ones are unusual, and count for less."""
WITH_OWN_PRIORS = ("matrix", "dense", "planar", "by shot")
"""The families of which some codes have erasures, or other priors that change by shot."""


def code_of(index: int) -> tuple[str, ComponentModel, Generator]:
    """Its family, its model, and a generator for its shots."""
    rng, family = np.random.default_rng([_STREAM, index]), PLAN[index % len(PLAN)]
    return family, FAMILIES[family](rng).components, rng


def _classical(bits: int, degree: int, rng: Generator) -> Bits:
    """Three checks for every four bits. Of some random codes, the one whose bits share the fewest checks."""
    count = math.ceil(0.75 * bits)
    drawn = (rng.permuted(np.tile(np.arange(count) < degree, (bits, 1)), axis=1).T.astype(int) for _ in range(200))
    return np.asarray(min(drawn, key=lambda checks: int(((checks.T @ checks) ** 3).sum())), np.uint8)


def _hypergraph_product(checks: Bits) -> CssCode:
    checks = checks[checks.any(axis=1)]
    rows, columns = (np.eye(size, dtype=np.uint8) for size in checks.shape)
    x_checks = np.hstack([np.kron(checks, columns), np.kron(rows, checks.T)])
    return CssCode(x_checks, np.hstack([np.kron(columns, checks), np.kron(checks.T, rows)]))


def _memory(code: CssCode, p: float, rng: Generator) -> ErrorModel:
    rounds = int(rng.integers(2, 5))
    return _of_circuit(css_memory(code, colouring(code, rng), noise_of(code, "si1000", p), "Z", rounds), rng)
