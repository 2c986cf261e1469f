import numpy as np
import pytest
import reference

from toric_dist.agent.environments import Environments
from toric_dist.agent.rewards import REWARDS
from toric_dist.toric.game import ToricBoard
from toric_dist.toric.lattice.geometry import lattice_of, to_bits
from toric_dist.toric.lattice.noise import Noise

LATTICE = lattice_of(3)


def environments(count, reward="step", max_steps=9):
    return Environments(
        ToricBoard(LATTICE, Noise.named("depolarizing")), count, max_steps=max_steps, reward=REWARDS[reward]
    )


@pytest.mark.parametrize("p", [0, 0.001, 0.3])
def test_every_episode_starts_with_a_defect(p):
    envs = environments(200)
    envs.reset(np.ones(200, bool), np.full(200, p), np.random.default_rng(0))
    assert envs.syndromes.any(axis=1).all()
    assert np.array_equal(envs.syndromes, reference.syndromes(to_bits(envs.errors)))


@pytest.mark.parametrize(
    ("reward", "paid"),
    [("step", [-1, -1, -1]), ("penalty", [-1, -4, -1]), ("defects", [100, 100, -2]), ("success", [1, 0, 0])],
)
def test_rewards_for_a_success_a_logical_error_and_a_useless_flip(reward, paid):
    envs = environments(3, reward, max_steps=1)
    envs.errors[:] = LATTICE.flips(np.array([0, 0, 0]))
    envs.errors[1] ^= LATTICE.logicals[5]
    envs.syndromes = LATTICE.syndromes(envs.errors)
    step = envs.step(LATTICE.flips(np.array([0, 0, 4])))
    assert step.rewards.tolist() == paid
    assert (step.terminated.tolist(), step.truncated.tolist()) == ([True, True, False], [False, False, True])
    assert step.success.tolist() == [True, False, False]
