import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from toric_dist.replay.sumtree import SumTree


def tree_of(weights):
    tree = SumTree(len(weights))
    tree.set(np.arange(len(weights)), np.array(weights, float))
    return tree


@given(st.integers(1, 20), st.lists(st.tuples(st.integers(0, 999), st.integers(0, 9)), min_size=1, max_size=60))
def test_it_agrees_with_a_list_under_random_operations(capacity, operations):
    tree, twin = SumTree(capacity), [0] * capacity
    for slot, weight in operations:
        tree.set(np.array([slot % capacity]), np.array([weight]))
        twin[slot % capacity] = weight
        assert tree.total == sum(twin)
        if total := sum(twin):  # one draw from the middle of each unit of weight hits each slot that often
            assert np.bincount(tree.find((np.arange(total) + 0.5) / total), minlength=capacity).tolist() == twin


def test_it_samples_in_proportion():
    drawn = tree_of([1, 0, 3, 0.5, 5.5]).find(np.random.default_rng(0).random(200_000))
    assert np.bincount(drawn) / len(drawn) == pytest.approx([0.1, 0, 0.3, 0.05, 0.55], abs=0.004)


@pytest.mark.parametrize("weights", [[2], [0, 0, 1e-300, 0, 0], [0, 0.1, 0.2, 0, 0, 0, 0]])
def test_it_never_returns_an_empty_slot_even_at_the_ends(weights):
    assert all(weights[slot] > 0 for slot in tree_of(weights).find(np.array([0, 1e-18, 1 - 1e-16, 1])))


def test_an_empty_tree_has_nothing_to_sample():
    with pytest.raises(ValueError, match="nothing to sample"):
        tree_of([0, 0]).find(np.array([0.5]))


@pytest.mark.parametrize("weight", [np.nan, np.inf, -1])
def test_a_bad_weight_is_refused_and_changes_nothing(weight):
    tree = tree_of([1, 2])
    with pytest.raises(ValueError, match="finite"):
        tree.set(np.array([0, 1]), np.array([5, weight]))
    assert tree.weights.tolist() == [1, 2]


def test_ten_million_updates_leave_no_drift():
    tree, rng = SumTree(1000), np.random.default_rng(0)
    for _ in range(10):
        tree.set(rng.integers(1000, size=10**6), 10 ** rng.uniform(-8, 8, 10**6))
    assert tree.total == pytest.approx(math.fsum(tree.weights), rel=1e-14)
    tree.set(np.arange(1000), np.zeros(1000))
    assert tree.total == 0
