"""The settings of a run on the toric code."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from toric_dist.support.schema import setting
from toric_dist.toric.lattice.geometry import MAX_D, MIN_D
from toric_dist.toric.networks.spec import NetworkSpec
from toric_dist.training.settings import RunSettings

TD_ONLY = (
    *("reward", "reward_scale", "discount", "loss", "target_sync", "double_q", "augment", "margin", "value_limit"),
    *("n_steps", "shortlist"),
    *("epsilon_base", "epsilon_spread", "epsilon_start", "epsilon_anneal"),
)
HINDSIGHT_ONLY = ("passes",)
ONE_FLIP_ONLY = ("discount", "target_sync", "double_q", "augment", "value_limit", "shortlist")
NOT_WITH_DENSE = ("reward", "reward_scale", "n_steps", *ONE_FLIP_ONLY)
_COSTS = ("step", "penalty")


@dataclass(frozen=True, kw_only=True)
class ToricSettings(NetworkSpec, RunSettings):
    # Episodes
    second_d: int = setting(0, "A second distance to train on in every update; 0 is none.", 0, MAX_D)
    max_steps: int = setting(75, "Steps after which an episode is cut short.", 1, 1_000_000)
    reward: Literal["step", "penalty", "defects", "success"] = setting(
        "step",
        "-1 a flip; that and -d for the wrong class; defects removed and 100 for the last; or 1 for the right class.",
    )
    reward_scale: float = setting(0.5, "Multiplies every reward.", 1e-6, 1e6)
    p_min: float = setting(0.05, "The lowest error rate of an episode.", 0.001, 0.75)
    p_start: float = setting(0.1, "The highest error rate at first.", 0.001, 0.75)
    p_max: float = setting(0.2, "The highest error rate in the end.", 0.001, 0.75)
    p_growth: float = setting(0.5, "Share of the run over which the highest rate grows.", 0, 1)
    p_strategy: Literal["random", "linear", "earned"] = setting(
        "random",
        "An episode's rate: between the lowest and the highest; the highest; or rising as syndromes are cleared.",
    )
    probe_p: float = setting(0.15, "The error rate of the probe's shots.", 0.001, 0.75)

    # Exploration
    epsilon_base: float = setting(0.3, "ε of the first environment (β of the thesis's Eq. 3.3).", 0, 1)
    epsilon_spread: float = setting(3.0, "The last has ε = base^(1 + spread) (α of Eq. 3.3).", 0, 100)
    epsilon_start: float = setting(1.0, "ε of every environment before annealing.", 0, 1)
    epsilon_anneal: float = setting(0.0, "Share of the run over which ε moves to the ladder.", 0, 1)

    # Temporal differences
    loss: Literal["huber", "squared"] = setting("huber", "Loss on the temporal difference.")
    discount: float = setting(1.0, "γ.", 0, 1)
    n_steps: int = setting(1, "Passes whose rewards a target sums, before it takes the network's value.", 1, 1_000_000)
    shortlist: int = setting(0, "A target weighs only so many next actions, the actor's best; 0 is all.", 0, 64)
    sweeps: int = setting(32, "Sweeps of stabilizers over which an imitated episode's flips are averaged.", 0, 64)
    value_limit: float = setting(0.0, "The most that a target takes the next state to be worth; 0 is no limit.", 0)
    initial_q: float = setting(0.0, "Added to every Q-value of an untrained network from the papers.", -1e6, 1e6)
    double_q: bool = setting(False, "The latest network picks the next action, and the target network values it.")
    augment: bool = setting(False, "Train on all four rotations of every sample.")

    NO_EFFECT = (
        *RunSettings.NO_EFFECT,
        ("initial_q", "network", "residual"),
        ("epsilon_start", "epsilon_anneal", 0),
        ("epsilon_spread", "epsilon_base", 0),
        ("epsilon_spread", "epsilon_base", 1),
        ("p_min", "p_strategy", "linear"),
        ("p_min", "p_strategy", "earned"),
        ("p_growth", "p_strategy", "earned"),
        ("sweeps", "imitation", 0),
        ("p_start", "p_growth", 0),
        ("probe_p", "probe_shots", 0),
    )

    def __post_init__(self) -> None:
        NetworkSpec.__post_init__(self)
        RunSettings.__post_init__(self)

    def rules(self) -> Iterable[tuple[object, str]]:
        yield from super().rules()
        usual_size = (self.width, self.depth) == (ToricSettings.width, ToricSettings.depth)
        lowest = 0 if self.p_strategy == "earned" else self.p_min
        yield lowest <= self.p_start <= self.p_max, "p_min, p_start and p_max must be in rising order"
        yield (
            self.reward in _COSTS or self.discount < 1,
            f"reward {self.reward} needs a discount below 1, or delay is free",
        )
        yield (
            self.reward not in _COSTS or self.discount > 0,
            f"with reward {self.reward} and discount 0, all actions are equal",
        )
        yield self.network == "residual" or usual_size, f"network {self.network} has a fixed width and depth"
        yield not 0 < self.second_d < MIN_D, f"second_d must be 0, or at least {MIN_D}"
        yield self.network == "residual" or not self.second_d, "second_d needs network residual, which fits any d"
        yield self.network == "residual" or self.n_steps == 1, "n_steps needs network residual"
        yield self.optimizer != "muon" or self.network == "residual", "optimizer muon needs network residual"
        yield self.batch_size > 1 or "resnet" not in self.network, "batch norm in a ResNet needs a batch_size above 1"
        if self.objective == "td":
            foreign: tuple[str, ...] = HINDSIGHT_ONLY
            reason = "needs objective hindsight"
        else:
            foreign = TD_ONLY
            reason = "has no effect with objective hindsight, which uses no reward, target or ε"
        for name in NOT_WITH_DENSE if self.dense else ():
            yield getattr(self, name) == getattr(ToricSettings, name), f"{name} cannot change beside a dense term"
        if self.makes_many_flips:
            yield self.reward in _COSTS, "imitation, memory and n_steps need reward step or penalty"
            for name in ONE_FLIP_ONLY:
                is_usual = getattr(self, name) == getattr(ToricSettings, name)
                yield is_usual, f"{name} cannot change beside imitation, memory or n_steps"
        for name in foreign:
            yield getattr(self, name) == getattr(ToricSettings, name), f"{name} {reason}"

    @property
    def makes_many_flips(self) -> bool:
        """In one step of a `td` actor."""
        return self.objective == "td" and (self.has_chances or self.n_steps > 1)

    @property
    def label(self) -> str:
        return f"d{self.d}"
