import dataclasses

import numpy as np
import pytest
import reference
import torch
from hypothesis import given
from hypothesis import strategies as st
from processes import TINY

from toric_dist.lattice.geometry import to_bits
from toric_dist.training import schedules
from toric_dist.training.messages import Chunk, unpack
from toric_dist.training.roles import Roles
from toric_dist.training.settings import Settings


def roles(**changes):
    build = Roles(Settings(**TINY | {"precision": "fp32", "chunk_steps": 1} | changes), torch.device("cpu"))
    learner = build.learner()
    return build.actor(0, learner.policy), build.sampler(learner.policy, learner.target), learner


def test_the_ladder_is_the_thesis_equation_across_all_actors():
    settings = Settings(envs=50, epsilon_base=0.8, epsilon_spread=7, epsilon_anneal=0.5)
    ladder = np.sort(np.concatenate([schedules.epsilon_ladder(settings, actor, 2) for actor in (0, 1)]))[::-1]
    assert ladder == pytest.approx([0.8 ** (1 + 7 * i / 99) for i in range(100)])
    assert [schedules.epsilons(settings, ladder, progress)[0] for progress in (0, 0.25, 0.9)] == pytest.approx(
        [1, 0.9, 0.8]
    )


def test_the_range_of_p_grows_under_both_strategies():
    settings, rng = Settings(envs=5000), np.random.default_rng(0)
    for progress, highest in ((0, 0.1), (0.25, 0.15), (1, 0.2)):
        drawn = schedules.error_rates(settings, progress, rng)
        assert (drawn.min(), drawn.max()) == pytest.approx((0.05, highest), abs=1e-3)
        assert schedules.error_rates(
            dataclasses.replace(settings, p_strategy="linear"), progress, rng
        ) == pytest.approx(highest)


@pytest.mark.parametrize("max_steps", [1, 75])
def test_goals_bootstrap_unless_the_syndrome_is_clear_and_first_priorities_are_their_errors(max_steps):
    """With max_steps=1, every episode that does not end is cut short."""
    actor, sampler, _ = roles(max_steps=max_steps, discount=0.9, envs=300, epsilon_base=1, batch_size=300, alpha=0)
    chunk = actor.step(0)
    sampler.insert(chunk)
    batch = sampler.sample()
    records = chunk.records[batch.tickets]
    before = unpack(records["syndrome"], 18)
    after = before ^ reference.syndromes(to_bits(actor.q.lattice.flips(records["action"].astype(int))))
    goals = -0.5 + 0.9 * np.where(after.any(axis=1), actor.q(after).max(axis=1), 0)
    assert 0 < after.any(axis=1).mean() < 1
    assert batch.goals == pytest.approx(goals, abs=1e-5)
    errors = np.abs(goals - actor.q(before)[np.arange(300), records["action"]])
    assert chunk.priorities[batch.tickets] == pytest.approx(errors, abs=1e-5)


@pytest.mark.parametrize("double_q", [False, True])
def test_goals_follow_a_new_target_network(double_q):
    actor, sampler, learner = roles(double_q=double_q, batch_size=100)
    chunk = actor.step(0)
    sampler.insert(chunk)
    sampler.sample()
    sampler.follow(None, -learner.target)
    batch = sampler.sample()
    records = chunk.records[batch.tickets]
    after = unpack(records["syndrome"], 18) ^ reference.syndromes(to_bits(actor.q.lattice.flips(batch.actions)))
    best = (actor.q if double_q else sampler.target)(after).argmax(axis=1)
    values = np.where(after.any(axis=1), sampler.target(after)[np.arange(100), best], 0)
    assert batch.goals == pytest.approx(values - 0.5, abs=1e-5)


def test_a_sample_of_weight_zero_teaches_nothing():
    def learned(weight, goal):
        actor, sampler, learner = roles()
        sampler.insert(actor.step(0))
        batch = sampler.sample()
        batch.weights[0], batch.goals[0] = weight, goal
        learner.update(batch, 0)
        return learner.network.flat_weights()

    assert np.array_equal(learned(0, goal=9), learned(0, goal=-9))
    assert not np.array_equal(learned(1, goal=9), learned(1, goal=-9))


def test_the_learners_priorities_reach_the_replay():
    actor, sampler, learner = roles(alpha=1)
    sampler.insert(actor.step(0))
    batch = sampler.sample()
    batch.goals[batch.tickets == batch.tickets[3]] = 1000
    learner.update(batch, 0)
    sampler.reprioritize(batch)
    assert (sampler.sample().tickets == batch.tickets[3]).mean() > 0.8


@given(st.integers(1, 50), st.integers(1, 80), st.floats(0.05, 40), st.randoms(use_true_random=True))
def test_the_ratio_stays_in_its_band_and_one_side_can_always_go_on(envs, batch_size, ratio, random):
    _, sampler, _ = roles(envs=envs, batch_size=batch_size, samples_per_insert=ratio)
    for _ in range(200):
        assert sampler.may_insert or sampler.may_sample
        if sampler.may_insert and (not sampler.may_sample or random.random() < 0.5):
            sampler.insert(Chunk.empty(sampler.settings))
        else:
            sampler.sampled += batch_size
        owed = ratio * max(0, sampler.replay.inserted - TINY["warm_up"]) - sampler.sampled
        assert -batch_size <= owed <= 2 * ratio * envs + batch_size


def test_hindsight_labels_are_distributions_over_errors_with_the_recorded_syndrome():
    actor, sampler, _ = roles(objective="hindsight")
    for _ in range(3):
        chunk = actor.step(0)
        sampler.insert(chunk)
        assert np.array_equal(
            reference.syndromes(unpack(chunk.records["error"], 36)), unpack(chunk.records["syndrome"], 18)
        )
    assert sampler.sample().goals.sum(axis=1) == pytest.approx(1, abs=1e-5)
