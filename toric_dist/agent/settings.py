"""The settings that agents share, whatever their code. Imports no torch, so that they can be checked quickly."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from toric_dist.agent.rewards import COSTS, REWARDS
from toric_dist.support.outside import one_of_or_own
from toric_dist.support.schema import Rule, Schema, inherited, setting
from toric_dist.training.settings import RunSettings

_Q_LEARNING = ("td", "imitation", "dense")


@dataclass(frozen=True, kw_only=True)
class AgentSpec(Schema):
    """What a stored agent needs, in order to play."""

    objective: Literal["dense", "imitation", "td", "hindsight"] = setting(
        "dense",
        "Q-learning beside labels from the hidden error; beside labels from a rewarded episode's own flips; "
        "plain Q-learning, one flip a step; or labels from the hidden error alone.",
    )
    dense: float = setting(1.0, "The weight of the objective `dense`'s labels.", 0, 1e6)
    imitation: float = setting(0.0, "The weight of the objective `imitation`'s labels; 0 is none.", 0, 1e6)
    memory: int = setting(2, "The network keeps its flips and hidden state for this many times d passes.", 0, 8)
    margin: float = setting(0.2, "A pass takes every flip this close to the best Q; 0 is one flip a pass.", 0)

    @property
    def is_labelled(self) -> bool:
        """Whether it is Q-learning beside labels, whose actor makes many flips in a step."""
        return self.objective in ("dense", "imitation")


@dataclass(frozen=True, kw_only=True)
class AgentSettings(AgentSpec, RunSettings):
    """The defaults are those of the default run."""

    replay_size: int = inherited(RunSettings, "replay_size", 4000)
    alpha: float = inherited(RunSettings, "alpha", 0.0)
    optimizer: Literal["adam", "rmsprop", "muon"] = inherited(RunSettings, "optimizer", "muon")
    learning_rate: float = inherited(RunSettings, "learning_rate", 3e-3)
    ramp_updates: int = inherited(RunSettings, "ramp_updates", 50)
    decay: float = inherited(RunSettings, "decay", 0.8)

    # Episodes
    max_steps: int = setting(32, "Steps after which an episode is cut short.", 1, 1_000_000)
    reward: str = setting(
        "step",
        "`step` is -1 a flip, and `penalty` adds -d for the wrong class. `defects` is those removed, and 100 for the "
        "last. `success` is 1 for the right class. Your own is `module:function`.",
        parse=one_of_or_own("reward", REWARDS),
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

    # Exploration
    epsilon_base: float = setting(0.05, "ε of the first environment (β of the thesis's Eq. 3.3).", 0, 1)
    epsilon_spread: float = setting(3.0, "The last has ε = base^(1 + spread) (α of Eq. 3.3).", 0, 100)
    epsilon_start: float = setting(1.0, "ε of every environment before annealing.", 0, 1)
    epsilon_anneal: float = setting(0.0, "Share of the run over which ε moves to the ladder.", 0, 1)

    # Temporal differences
    loss: Literal["huber", "squared"] = setting("huber", "Loss on the temporal difference.")
    n_steps: int = setting(1, "Passes whose rewards a target sums, before it takes the network's value.", 1, 1_000_000)
    sweeps: int = setting(32, "Sweeps of stabilizers over which an imitated episode's flips are averaged.", 0, 64)

    OBJECTIVES_OF: ClassVar[dict[str, tuple[str, ...]]] = {
        "dense": ("dense",),
        **dict.fromkeys(("imitation", "n_steps", "sweeps"), ("imitation",)),
        **dict.fromkeys(("reward", "reward_scale"), ("td", "imitation")),
        **dict.fromkeys(
            ("loss", "margin", "epsilon_base", "epsilon_spread", "epsilon_start", "epsilon_anneal"), _Q_LEARNING
        ),
    }
    """The settings that only some objectives have."""
    NO_EFFECT = (
        *RunSettings.NO_EFFECT,
        ("epsilon_start", "epsilon_anneal", 0),
        ("epsilon_spread", "epsilon_base", 0),
        ("epsilon_spread", "epsilon_base", 1),
        ("p_min", "p_strategy", "linear"),
        ("p_min", "p_strategy", "earned"),
        ("p_growth", "p_strategy", "earned"),
        ("sweeps", "imitation", 0),
        ("p_start", "p_growth", 0),
    )

    @classmethod
    def unused_by(cls, objective: str) -> dict[str, Any]:
        """The settings that this objective lacks, each with the value that stands for that."""
        lacked = (name for name, objectives in cls.OBJECTIVES_OF.items() if objective not in objectives)
        return {name: 0.0 if name == "dense" else getattr(cls, name) for name in lacked}

    def rules(self) -> Iterable[Rule]:
        yield from super().rules()
        for name, unused in self.unused_by(self.objective).items():
            suited = self.OBJECTIVES_OF[name]
            reason = f"{name} needs objective {' or '.join(suited)}, and this run's is {self.objective}"
            yield getattr(self, name) == unused, reason, {"objective": suited[0]}, {name: unused}
        reason = "objective dense needs dense above 0"
        yield self.dense or self.objective != "dense", reason, {"objective": "td"}, {"dense": 1}
        lowest = self.p_start if self.p_strategy == "earned" else self.p_min
        reason = f"p_min ({self.p_min}), p_start ({self.p_start}) and p_max ({self.p_max}) must be in rising order"
        yield lowest <= self.p_start, reason, {"p_start": self.p_min}, {"p_min": self.p_start}
        yield self.p_start <= self.p_max, reason, {"p_max": self.p_start}, {"p_start": self.p_max}
        reason = f"reward {self.reward} needs objective td"
        yield self.reward in COSTS or self.objective == "td", reason, {"objective": "td"}, {"reward": "step"}
