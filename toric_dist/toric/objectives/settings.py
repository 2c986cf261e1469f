"""The settings of a run on the toric code."""

from collections.abc import Iterable
from dataclasses import dataclass

from toric_dist.agent.rewards import COSTS
from toric_dist.agent.settings import AgentSettings
from toric_dist.support.outside import is_own
from toric_dist.support.schema import Rule, setting
from toric_dist.toric.lattice.geometry import MAX_D, MIN_D
from toric_dist.toric.networks.spec import NetworkSpec


@dataclass(frozen=True, kw_only=True)
class ToricSettings(NetworkSpec, AgentSettings):
    second_d: int = setting(0, "A second distance to train on in every update; 0 is none.", 0, MAX_D)
    probe_p: float = setting(0.15, "The error rate of the probe's shots.", 0.001, 0.75)
    discount: float = setting(1.0, "γ.", 0, 1)
    shortlist: int = setting(0, "A target weighs only so many next actions, the actor's best; 0 is all.", 0, 64)
    value_limit: float = setting(0.0, "The most that a target takes the next state to be worth; 0 is no limit.", 0)
    initial_q: float = setting(0.0, "Added to every Q-value of an untrained network from the papers.", -1e6, 1e6)
    double_q: bool = setting(False, "The latest network picks the next action, and the target network values it.")
    augment: bool = setting(False, "Train on all four rotations of every sample.")

    OBJECTIVES_OF = AgentSettings.OBJECTIVES_OF | {
        "passes": ("hindsight",),
        **dict.fromkeys(("discount", "target_sync", "double_q", "augment", "value_limit", "shortlist"), ("td",)),
    }
    NO_EFFECT = (*AgentSettings.NO_EFFECT, ("initial_q", "network", "residual"), ("probe_p", "probe_shots", 0))

    def rules(self) -> Iterable[Rule]:
        yield from super().rules()
        if self.reward in COSTS:
            yield self.discount, f"with reward {self.reward} and discount 0, all actions are equal", {"discount": 1}
        elif not is_own(self.reward):
            reason = f"reward {self.reward} needs a discount below 1, or delay is free"
            yield self.discount < 1, reason, {"discount": 0.95}
        yield not 0 < self.second_d < MIN_D, f"second_d must be 0, or at least {MIN_D}", {"second_d": MIN_D}
        if self.network != "residual":
            yield not self.second_d, "second_d needs network residual, which fits any d", {"second_d": 0}
            yield self.optimizer != "muon", "optimizer muon needs network residual", {"optimizer": "adam"}
            reason = "batch norm in a ResNet needs a batch_size above 1"
            yield self.batch_size > 1 or self.network not in ("resnet18", "resnet34"), reason, {"batch_size": 2}
            for name, unused in FIXED_SIZE.items():
                yield getattr(self, name) == unused, f"network {self.network} has a fixed {name}", {name: unused}

    @property
    def label(self) -> str:
        return f"d{self.d}"


FIXED_SIZE = {"width": ToricSettings.width, "depth": ToricSettings.depth}
"""What stands for the size of a network from the papers or from a user, which has its own."""
