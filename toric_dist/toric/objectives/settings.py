"""The settings of a run on the toric code."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from toric_dist.support.schema import Rule, inherited, setting
from toric_dist.toric.lattice.geometry import MAX_D, MIN_D
from toric_dist.toric.networks.spec import NetworkSpec
from toric_dist.training.settings import RunSettings

_Q_LEARNING = ("td", "imitation", "dense")
_OBJECTIVES_OF = {
    "dense": ("dense",),
    "passes": ("hindsight",),
    **dict.fromkeys(("imitation", "n_steps", "sweeps"), ("imitation",)),
    **dict.fromkeys(("reward", "reward_scale"), ("td", "imitation")),
    **dict.fromkeys(("discount", "target_sync", "double_q", "augment", "value_limit", "shortlist"), ("td",)),
    **dict.fromkeys(
        ("loss", "margin", "epsilon_base", "epsilon_spread", "epsilon_start", "epsilon_anneal"), _Q_LEARNING
    ),
}
"""The settings that only some objectives have."""
_COSTS = ("step", "penalty")


@dataclass(frozen=True, kw_only=True)
class ToricSettings(NetworkSpec, RunSettings):
    """The defaults are those of the default run."""

    replay_size: int = inherited(RunSettings, "replay_size", 4000)
    alpha: float = inherited(RunSettings, "alpha", 0.0)
    optimizer: Literal["adam", "rmsprop", "muon"] = inherited(RunSettings, "optimizer", "muon")
    learning_rate: float = inherited(RunSettings, "learning_rate", 3e-3)
    ramp_updates: int = inherited(RunSettings, "ramp_updates", 50)
    decay: float = inherited(RunSettings, "decay", 0.8)

    # Episodes
    second_d: int = setting(0, "A second distance to train on in every update; 0 is none.", 0, MAX_D)
    max_steps: int = setting(32, "Steps after which an episode is cut short.", 1, 1_000_000)
    reward: Literal["step", "penalty", "defects", "success"] = setting(
        "step",
        "-1 a flip; that and -d for the wrong class; defects removed and 100 for the last; or 1 for the right class.",
    )
    reward_scale: float = setting(0.5, "Multiplies every reward.", 1e-6, 1e6)
    p_min: float = setting(0.08, "The lowest error rate of an episode.", 0.001, 0.75)
    p_start: float = setting(0.12, "The highest error rate at first.", 0.001, 0.75)
    p_max: float = setting(0.18, "The highest error rate in the end.", 0.001, 0.75)
    p_growth: float = setting(0.3, "Share of the run over which the highest rate grows.", 0, 1)
    p_strategy: Literal["random", "linear", "earned"] = setting(
        "random",
        "An episode's rate: between the lowest and the highest; the highest; or rising as syndromes are cleared.",
    )
    probe_p: float = setting(0.15, "The error rate of the probe's shots.", 0.001, 0.75)

    # Exploration
    epsilon_base: float = setting(0.05, "ε of the first environment (β of the thesis's Eq. 3.3).", 0, 1)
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

    def rules(self) -> Iterable[Rule]:
        yield from super().rules()
        for name, unused in unused_by(self.objective).items():
            suited = _OBJECTIVES_OF[name]
            reason = f"{name} needs objective {' or '.join(suited)}, and this run's is {self.objective}"
            yield getattr(self, name) == unused, reason, {"objective": suited[0]}, {name: unused}
        yield (
            self.dense or self.objective != "dense",
            "objective dense needs dense above 0",
            {"objective": "td"},
            {"dense": 1},
        )
        lowest = self.p_start if self.p_strategy == "earned" else self.p_min
        reason = f"p_min ({self.p_min}), p_start ({self.p_start}) and p_max ({self.p_max}) must be in rising order"
        yield lowest <= self.p_start, reason, {"p_start": self.p_min}, {"p_min": self.p_start}
        yield self.p_start <= self.p_max, reason, {"p_max": self.p_start}, {"p_start": self.p_max}
        if self.reward in _COSTS:
            yield self.discount, f"with reward {self.reward} and discount 0, all actions are equal", {"discount": 1}
        else:
            reason = f"reward {self.reward} needs objective td"
            yield self.objective == "td", reason, {"objective": "td"}, {"reward": "step"}
            reason = f"reward {self.reward} needs a discount below 1, or delay is free"
            yield self.discount < 1, reason, {"discount": 0.95}
        yield not 0 < self.second_d < MIN_D, f"second_d must be 0, or at least {MIN_D}", {"second_d": MIN_D}
        if self.network != "residual":
            yield not self.second_d, "second_d needs network residual, which fits any d", {"second_d": 0}
            yield self.optimizer != "muon", "optimizer muon needs network residual", {"optimizer": "adam"}
            reason = "batch norm in a ResNet needs a batch_size above 1"
            yield self.batch_size > 1 or "resnet" not in self.network, reason, {"batch_size": 2}
            for name, unused in FIXED_SIZE.items():
                yield getattr(self, name) == unused, f"network {self.network} has a fixed {name}", {name: unused}

    @property
    def label(self) -> str:
        return f"d{self.d}"


FIXED_SIZE = {"width": ToricSettings.width, "depth": ToricSettings.depth}
"""What stands for the size of a network from the papers, which has its own."""


def unused_by(objective: str) -> dict[str, Any]:
    """The settings that this objective lacks, each with the value that stands for that."""
    lacked = (name for name, objectives in _OBJECTIVES_OF.items() if objective not in objectives)
    return {name: 0.0 if name == "dense" else getattr(ToricSettings, name) for name in lacked}
