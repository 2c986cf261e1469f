"""Small circuits, and exact answers for them by enumeration."""

import itertools
from collections import defaultdict

import numpy as np
import pymatching
import stim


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
    for row, error in zip(flips, errors, strict=True):
        for target in error.targets_copy():
            if not target.is_separator():
                row[target.val + model.num_detectors * target.is_logical_observable_id()] ^= 1
    return np.array([error.args_copy()[0] for error in errors]), flips


def posteriors(model):
    """For each possible shot, the chance of each pattern of flips."""
    chances, flips = symptoms(model)
    joint = defaultdict(lambda: defaultdict(float))
    for struck in map(np.array, itertools.product((0, 1), repeat=len(chances))):
        if chance := np.where(struck, chances, 1 - chances).prod():
            bits = tuple((struck @ flips % 2).tolist())
            joint[bits[: model.num_detectors]][bits[model.num_detectors :]] += chance
    return {events: {key: value / sum(own.values()) for key, value in own.items()} for events, own in joint.items()}
