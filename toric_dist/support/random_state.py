"""A numpy generator's state as an array, so that it can be stored without pickle."""

import json

import numpy as np

from toric_dist.support.arrays import Array

PROBE_STREAM = 0x70726F6265
"""Seeds a probe's shots, apart from every stream that training or evaluation draws from."""


def state_of(rng: np.random.Generator) -> Array:
    return np.frombuffer(json.dumps(rng.bit_generator.state).encode(), np.uint8)


def restore_state(rng: np.random.Generator, state: Array) -> None:
    rng.bit_generator.state = json.loads(state.tobytes())
