"""What the nursery's server does once for all roles. It starts no thread, and does not touch a GPU."""

import numpy as np

import toric_dist.pipeline.loops  # noqa: F401
from toric_dist.replay.sumtree import SumTree

SumTree(1).set(np.zeros(1, np.int64), np.ones(1))  # numba finishes loading at its first call
