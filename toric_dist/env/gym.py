"""The decoding game for gymnasium. Importing this module registers `ToricDist-v0`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from toric_dist.agent.board import Board
from toric_dist.agent.environments import Environments, Step
from toric_dist.agent.rewards import reward_of
from toric_dist.circuits.agent.board import TannerBoard
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.source import CircuitLike, error_model_of, read_source
from toric_dist.circuits.model.stated_leakage import states_leakage
from toric_dist.env.raster import rasterize
from toric_dist.support.arrays import Array, Bits, Flags, Floats
from toric_dist.support.errors import InputError, missing_extra, unknown_name
from toric_dist.support.schema import number
from toric_dist.toric.game import ToricBoard
from toric_dist.toric.lattice.geometry import checked_distance, lattice_of
from toric_dist.toric.lattice.noise import Noise

try:
    import gymnasium
    from gymnasium.vector.utils import batch_space
except ImportError:
    raise missing_extra("the gymnasium environment", "gym") from None

ENV_ID = "ToricDist-v0"
Info = dict[str, Any]
_MAX_STEPS = 75
_RENDERING = {"render_modes": ["rgb_array"], "render_fps": 4}


def _toric_board(d: int = 5, p: float = 0.1, noise: str = "depolarizing") -> tuple[Board, float]:
    return ToricBoard(lattice_of(checked_distance(d)), Noise.named(noise)), number("p", p, 0, 1)


def _board_of(circuit: CircuitLike) -> Board:
    source = read_source(circuit)
    if states_leakage(source):
        raise InputError("this circuit states leakage, which the game does not have")
    return TannerBoard.of(ErrorModel.of(error_model_of(source)), whole_errors=True)


class _Game:
    """What the single and the vector environment share. Every array has a leading axis of environments."""

    def __init__(
        self,
        count: int,
        render_mode: str | None,
        *,
        circuit: CircuitLike | None = None,
        reward: str | Callable[..., Any] = "step",
        max_steps: int = _MAX_STEPS,
        **torus: Any,
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise unknown_name("render_mode", render_mode, ["rgb_array"])
        if circuit is not None and (torus or render_mode):
            raise InputError(
                "a circuit has its own size and noise, and is not rendered: leave out d, p, noise and render_mode"
            )
        self._board, rate = _toric_board(**torus) if circuit is None else (_board_of(circuit), 1.0)
        limit = number("max_steps", max_steps, 1, np.inf, whole=True)
        self.envs = Environments(self._board, count, max_steps=limit, reward=reward_of(reward))
        self.rates = np.full(count, rate)
        self.observation_space = gymnasium.spaces.MultiBinary(self._board.shape)
        self.action_space: gymnasium.spaces.Discrete[np.int64] = gymnasium.spaces.Discrete(self._board.actions)

    def step(self, actions: Any) -> Step:
        actions = np.asarray(actions)
        count = self._board.actions
        if (
            actions.shape != self.rates.shape
            or actions.dtype.kind not in "iu"
            or actions.min() < 0
            or actions.max() >= count
        ):
            raise InputError(f"each environment takes one whole number from 0 to {count - 1}, not {actions}")
        return self.envs.step(self._board.flips(actions))

    def observations(self) -> Array:
        return self.envs.syndromes.reshape(-1, *self.observation_space.shape).astype(np.int8)

    def masks(self) -> Array:
        return self._board.legal_actions(self.envs.syndromes).astype(np.int8)

    def pictures(self) -> Bits:
        return rasterize(lattice_of(self._board.d), self.envs.errors, self.envs.syndromes)


class ToricEnv(gymnasium.Env[Array, np.int64]):
    """Observations are syndromes (2, d, d); action k * 2d² + q applies X, Y or Z (k = 0, 1, 2) to qubit q.

    Takes `d`, `p`, `noise`, `reward` and `max_steps`. An action outside `info["action_mask"]` is applied too. The
    reward is a name, or your own `reward(before, after, success)`, as in `train`.

    With `circuit` in place of `d`, `p` and `noise`, observations are its detection events, and action k toggles error k
    of the flattened error model. Give that model itself, to be sure of the numbering.

    >>> env = gymnasium.make("toric_dist.env.gym:ToricDist-v0", d=3, p=0.1)
    >>> syndrome, info = env.reset(seed=1)
    >>> syndrome.shape, env.step(env.action_space.sample(info["action_mask"]))[1]
    ((2, 3, 3), -1.0)
    """

    metadata = _RENDERING

    def __init__(self, render_mode: str | None = None, **rules: Any) -> None:
        self._game = _Game(1, render_mode, **rules)
        self.render_mode = render_mode
        self.observation_space = self._game.observation_space
        self.action_space = self._game.action_space

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        super().reset(seed=seed)
        self._game.envs.reset(np.ones(1, bool), self._game.rates, self.np_random)
        return self._game.observations()[0], {"action_mask": self._game.masks()[0]}

    def step(self, action: np.int64) -> tuple[Array, float, bool, bool, Info]:
        reward, terminated, truncated, success = (part.item() for part in self._game.step([action]))
        info = {"action_mask": self._game.masks()[0], "is_success": success}
        return self._game.observations()[0], reward, bool(terminated), bool(truncated), info

    def action_masks(self) -> Flags:
        """The mask under the name that sb3-contrib looks for."""
        return np.asarray(self._game.masks()[0], bool)

    def render(self) -> Any:
        return self._game.pictures()[0] if self.render_mode else None


class ToricVectorEnv(gymnasium.vector.VectorEnv[Array, Array, Array]):
    """`ToricEnv` many times over, stepped as one array. An ended episode restarts at the next step."""

    metadata = {**_RENDERING, "autoreset_mode": gymnasium.vector.AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self, num_envs: int = 1, render_mode: str | None = None, max_episode_steps: int | None = None, **rules: Any
    ) -> None:
        if max_episode_steps is not None:  # `make` adds a wrapper for it, but `make_vec` hands it on
            limit = number("max_episode_steps", max_episode_steps, 1, np.inf, whole=True)
            rules["max_steps"] = min(
                limit, number("max_steps", rules.get("max_steps", _MAX_STEPS), 1, np.inf, whole=True)
            )
        self.num_envs = number("num_envs", num_envs, 1, np.inf, whole=True)
        self.render_mode = render_mode
        self._game = game = _Game(self.num_envs, render_mode, **rules)
        self.single_observation_space = game.observation_space
        self.single_action_space = game.action_space
        self.observation_space = batch_space(game.observation_space, self.num_envs)
        self.action_space = batch_space(game.action_space, self.num_envs)
        self._ended = np.zeros(self.num_envs, bool)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Array, Info]:
        super().reset(seed=seed)
        which = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))
        self._game.envs.reset(which, self._game.rates, self.np_random)
        self._ended &= ~which
        return self._game.observations(), self._info()

    def step(self, actions: Array) -> tuple[Array, Floats, Flags, Flags, Info]:
        rewards, terminated, truncated, success = (part * ~self._ended for part in self._game.step(actions))
        self._game.envs.reset(self._ended, self._game.rates, self.np_random)
        self._ended = terminated | truncated
        return self._game.observations(), rewards, terminated, truncated, self._info(is_success=success)

    def render(self) -> Any:
        return tuple(self._game.pictures()) if self.render_mode else None

    def _info(self, **more: Array) -> Info:
        info = {"action_mask": self._game.masks(), **more}
        return info | {f"_{name}": np.ones(self.num_envs, bool) for name in info}


gymnasium.register(ENV_ID, f"{__name__}:ToricEnv", vector_entry_point=f"{__name__}:ToricVectorEnv")
