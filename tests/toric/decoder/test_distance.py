import numpy as np
import pytest
import reference

import toric_dist
from toric_dist.toric.lattice.geometry import lattice_of, to_bits


@pytest.mark.parametrize("search", [0, 1])
def test_chains_on_under_half_of_a_logical_loop_are_corrected(search):
    d, rng = 25, np.random.default_rng(0)
    errors = np.zeros((200, 2 * d * d), np.uint8)
    for error, loop in zip(errors, rng.choice(lattice_of(d).shortest_loops.reshape(-1, d), 200), strict=True):
        error[np.roll(loop, rng.integers(d))[: d // 2]] = rng.integers(1, 4)
    bits = to_bits(errors)
    predicted = toric_dist.Decoder.load(d=d, search=search).predict_observables(reference.syndromes(bits))
    assert np.array_equal(predicted, reference.observables(bits))
