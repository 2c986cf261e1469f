"""The settings of an agent on a circuit, an error model or a check matrix."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from toric_dist.agent.settings import AgentSettings, AgentSpec
from toric_dist.circuits.settings import NamedCircuit
from toric_dist.support.schema import Rule, inherited, path_text, setting


@dataclass(frozen=True, kw_only=True)
class GraphSpec(AgentSpec):
    objective: Literal["dense", "imitation"] = setting(
        "dense", "Q-learning beside labels from the hidden error, or from a rewarded episode's own flips."
    )
    memory: int = setting(2, "The network sees its own flips of this many times d passes.", 1, 8)
    width: int = setting(16, "Numbers that the network keeps for each error.", 4, 1024)
    depth: int = setting(12, "Rounds of messages in a pass.", 1, 1000)


@dataclass(frozen=True, kw_only=True)
class CircuitAgentSettings(GraphSpec, NamedCircuit, AgentSettings):
    checks: str = setting(
        "", "A check matrix, in place of a circuit. Every error then has the rate `p`.", parse=path_text
    )
    observables: str = setting("", "The matrix of its observables.", parse=path_text)
    alist_first: Literal["", "columns", "rows"] = setting("", "What an alist lists first; by default whichever fits.")
    p_min: float = setting(0.8, "The weakest noise of an episode, as a multiple of the stated noise.", 0.001, 1000)
    p_start: float = setting(1.3, "The strongest at first.", 0.001, 1000)
    p_max: float = setting(1.3, "The strongest in the end.", 0.001, 1000)
    batch_size: int = inherited(AgentSettings, "batch_size", 16)
    envs: int = inherited(AgentSettings, "envs", 32)
    warm_up: int = inherited(AgentSettings, "warm_up", 300)

    def rules(self) -> Iterable[Rule]:
        yield self.noise != "assorted", "an agent trains on one circuit, and not on assorted ones", {"noise": "circuit"}
        yield self.observables or not self.checks, "an agent learns which class is right, so checks need --observables"
        yield self.p or not self.checks, "a check matrix needs its errors' rate: add --p"
        yield self.checks or not self.observables, "observables need their --checks"
        yield not (self.checks and (self.circuit or self.noise != "given")), "give checks or a circuit, and not both"
        yield from super().rules()

    @property
    def file(self) -> str:
        return self.circuit or self.checks

    @property
    def has_rate(self) -> bool:
        return bool(self.checks) or super().has_rate

    @property
    def label(self) -> str:
        return "agent"
