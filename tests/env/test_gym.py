import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from toric_dist import InputError
from toric_dist.env.gym import ENV_ID, ToricVectorEnv


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rules", [{}, {"d": 4, "noise": "bit-flip", "reward": "defects"}])
def test_gymnasium_accepts_it(rules):
    check_env(gymnasium.make(ENV_ID, render_mode="rgb_array", **rules).unwrapped)


def test_the_native_vector_environment_plays_as_gymnasiums_own_does():
    native, looped = (
        gymnasium.make_vec(ENV_ID, 1, vectorization_mode=mode, d=3, p=0.03, max_steps=3) for mode in (None, "sync")
    )
    assert isinstance(native, ToricVectorEnv)
    (_, info), _ = native.reset(seed=4), looped.reset(seed=4)
    rng, endings = np.random.default_rng(0), set()
    for _ in range(300):
        actions = (info["action_mask"] * rng.random(info["action_mask"].shape)).argmax(axis=1)
        (*ours, info), (*theirs, their_info) = native.step(actions), looped.step(actions)
        assert all(np.array_equal(a, b) for a, b in zip(ours, theirs, strict=True))
        assert np.array_equal(info["action_mask"], their_info["action_mask"])
        endings.add((ours[2].item(), ours[3].item()))
    assert endings == {(False, False), (True, False), (False, True)}


def test_a_picture_shows_each_defect():
    env = gymnasium.make(ENV_ID, d=4, p=0.2, render_mode="rgb_array")
    syndrome, _ = env.reset(seed=0)
    picture = env.render()
    assert np.array_equal(picture[::32, ::32, 0] < 100, syndrome[0])
    assert np.array_equal(picture[16::32, 16::32, 2] < 100, syndrome[1])


@pytest.mark.parametrize("action", [-1, 54, 0.5])
def test_an_action_outside_the_space_is_refused(action):
    env = gymnasium.make(ENV_ID, d=3).unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match="0 to 53"):
        env.step(action)


def test_make_vec_takes_a_step_limit():
    envs = gymnasium.make_vec("toric_dist.env.gym:ToricDist-v0", num_envs=3, d=5, p=0.4, max_episode_steps=2)
    envs.reset(seed=0)
    assert [envs.step(np.zeros(3, int))[3].all() for _ in range(2)] == [False, True]
