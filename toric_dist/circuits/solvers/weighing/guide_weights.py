"""The guide's weights, apart from its kernels, which a model file has no need to import."""

import functools
from typing import NamedTuple

import numpy as np
import safetensors.numpy

from toric_dist.circuits.solvers.weighing.confidence import FITTED
from toric_dist.support.arrays import Floats

FILE = FITTED / "guide.safetensors"
INPUTS, WIDTH = 8, 16


class Guide(NamedTuple):
    """One layer of rectified units, whose output is added to the mean of the history."""

    hidden: Floats
    """(INPUTS + 1, WIDTH), with the bias last."""
    head: Floats
    """(WIDTH,)."""


NO_GUIDE = Guide(np.zeros((INPUTS + 1, WIDTH), np.float32), np.zeros(WIDTH, np.float32))
"""The control, which ranks by that mean alone."""


@functools.cache
def fitted_guide() -> Guide:
    """It only draws level with its control, so no decoder uses it as it is. Training starts from it."""
    return Guide(**safetensors.numpy.load_file(FILE))
