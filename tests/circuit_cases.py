"""Small circuits, and exact answers for them by enumeration."""

import itertools
from collections import defaultdict
from pathlib import Path

import numpy as np
import pymatching
import stim
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

INPUTS = Path(__file__).parent / "inputs"


def memory(code="surface_code:rotated_memory_z", d=3, rounds=3, p=0.006):
    return stim.Circuit.generated(
        code,
        distance=d,
        rounds=rounds,
        after_clifford_depolarization=p,
        before_round_data_depolarization=p,
        before_measure_flip_probability=p,
        after_reset_flip_probability=p,
    )


def shots_of(source, shots, seed=0):
    if isinstance(source, stim.Circuit):
        return source.compile_detector_sampler(seed=seed).sample(shots, separate_observables=True)
    return source.compile_sampler(seed=seed).sample(shots)[:2]


def failures(predicted, flips):
    return int((predicted != flips).any(axis=1).sum())


def correlated(source, events):
    if isinstance(source, stim.Circuit):
        source = source.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    matching = pymatching.Matching.from_detector_error_model(source, enable_correlations=True)
    return matching.decode_batch(events, enable_correlations=True)


def symptoms(model):
    """Each error's chance, and (errors, detectors + observables): what it flips."""
    errors = [line for line in model.flattened() if line.type == "error"]
    flips = np.zeros((len(errors), model.num_detectors + model.num_observables), np.uint8)
    detectors = model.num_detectors
    for row, error in zip(flips, errors, strict=True):
        for target in error.targets_copy():
            if not target.is_separator():
                row[target.val + detectors * target.is_logical_observable_id()] ^= 1
    return np.array([error.args_copy()[0] for error in errors]), flips


def with_priors(model, priors):
    errors = (line for line in model.flattened() if line.type == "error")
    lines = [f"error({prior}) {str(line).partition(') ')[2]}" for prior, line in zip(priors, errors, strict=True)]
    return stim.DetectorErrorModel("\n".join([*lines, f"detector D{model.num_detectors - 1}"]))


def posteriors(model):
    """For each possible shot, the chance of each pattern of flips."""
    chances, flips = symptoms(model)
    joint = defaultdict(lambda: defaultdict(float))
    for struck in map(np.array, itertools.product((0, 1), repeat=len(chances))):
        if chance := np.where(struck, chances, 1 - chances).prod():
            bits = tuple((struck @ flips % 2).tolist())
            joint[bits[: model.num_detectors]][bits[model.num_detectors :]] += chance
    return {events: {key: value / sum(own.values()) for key, value in own.items()} for events, own in joint.items()}


def joint_chances(model):
    """(2^observables, 2^detectors), indexed by the bits of the flips and of the events."""
    bits = model.num_detectors + model.num_observables
    joint = np.eye(1, 2**bits)[0]
    for chance, flips in zip(*symptoms(model), strict=True):
        joint = (1 - chance) * joint + chance * joint[np.arange(2**bits) ^ flips @ (1 << np.arange(bits))]
    return joint.reshape(2**model.num_observables, -1)


def half_paths(model, faults, shots, rng):
    """Events and flips of so many faults along short logical paths, which random shots hardly ever draw."""
    size = model.num_detectors + 1
    matching = pymatching.Matching.from_detector_error_model(model)
    first, second, flips = np.array(
        [(a, size - 1 if b is None else b, len(e["fault_ids"])) for a, b, e in matching.edges()]
    ).T
    ends = np.append(first, first + size), np.append(second + size * flips, second + size * (1 - flips))
    rows = np.zeros((shots, size), bool)
    for shot, row in enumerate(rows):
        if shot % 20 == 0:
            doubled = coo_matrix((np.tile(1 + rng.random(len(flips)) / (4 * faults), 2), ends), (2 * size,) * 2)
            previous = dijkstra(doubled, directed=False, indices=size - 1, return_predecessors=True)[1]
            path = [2 * size - 1]
            while path[-1] != size - 1:
                path.append(previous[path[-1]])
            sides, nodes = np.divmod(path, size)
        steps = (
            rng.choice(len(path) - 1, faults, replace=False) if shot % 2 else rng.integers(faults) + np.arange(faults)
        )
        np.logical_xor.at(row, np.append(nodes[steps], nodes[steps + 1]), True)
        row[-1] = (sides[steps] != sides[steps + 1]).sum() % 2
    return rows[:, :-1], rows[:, -1:]
