import numpy as np
import pytest

from toric_dist.api.config import Request
from toric_dist.api.tasks import task_for
from toric_dist.replay.buffer import ReplayBuffer


def buffer_of(priorities, capacity=4, alpha=1.0, beta=1.0):
    buffer = ReplayBuffer(capacity, np.dtype(np.int64), alpha=alpha, beta=beta)
    buffer.add(np.arange(len(priorities)), np.array(priorities, float))
    return buffer


def shares(buffer, count):
    return np.bincount(buffer.sample(20_000, np.random.default_rng(0)).records, minlength=count) / 20_000


def test_alpha_is_the_exponent_of_the_priorities():
    assert shares(buffer_of([1, 9], alpha=0.5), 2) == pytest.approx([0.25, 0.75], abs=0.002)
    assert shares(buffer_of([1, 9], alpha=0), 2) == pytest.approx([0.5, 0.5], abs=0.002)


def test_full_importance_weights_undo_the_bias():
    records, _, weights = buffer_of([1, 2, 7]).sample(20_000, np.random.default_rng(0))
    assert np.bincount(records, weights) / weights.sum() == pytest.approx([1 / 3] * 3, abs=0.002)


def test_a_priority_update_changes_what_is_sampled():
    buffer = buffer_of([1, 1])
    buffer.update(np.array([0]), np.array([4.0]))
    assert shares(buffer, 2) == pytest.approx([0.8, 0.2], abs=0.002)


def test_wrapping_around_keeps_the_newest_under_their_own_tickets():
    records, tickets, _ = buffer_of([1] * 11).sample(100, np.random.default_rng(0))
    assert set(records) == {7, 8, 9, 10}
    assert np.array_equal(records, tickets)


def test_an_update_for_an_overwritten_slot_is_dropped():
    buffer = buffer_of([1] * 5)
    buffer.update(np.array([0, 1]), np.array([1000.0, 2.0]))
    assert shares(buffer, 5) == pytest.approx([0, 0.4, 0.2, 0.2, 0.2], abs=0.002)


def test_a_transition_at_d9_takes_under_100_bytes():
    assert ReplayBuffer.bytes_per_record(task_for(Request("fast").settings(), None).record) < 100
