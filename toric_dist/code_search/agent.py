"""A two-layer projective-simulation agent (the paper's Appendix A). It sees codes and rewards, never the noise."""

import math
from dataclasses import dataclass, field

import numpy as np

from toric_dist.code_search.cellulation import Path
from toric_dist.code_search.scenario import Scenario, Stage

_DARK = 1e-3  # glow below this is dropped


@dataclass
class Clip:
    """A percept, and the h-values of its edges to actions."""

    actions: int
    born: int
    """Rewards earned before it was made."""
    stamp: float
    """The network's `forgetting` when `excess` was right. It fades when it is read, so a step touches no other clip."""
    excess: dict[int, float] = field(default_factory=dict)
    """h - 1, where that is not 0."""


@dataclass
class ClipNetwork:
    clips: dict[Path, Clip] = field(default_factory=dict)
    glow: dict[tuple[Path, int], float] = field(default_factory=dict)
    forgetting: float = 0.0
    """The sum of log(1 - γ) over all steps."""
    rewards: int = 0


class Agent:
    """Plays one trial, and leaves what it learns in `memory`."""

    def __init__(self, scenario: Scenario, stage: Stage, memory: ClipNetwork, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._stage = stage
        self.memory = memory
        self._rng = rng
        self._walk: list[tuple[Path, int]] = []
        self._new: list[Path] = []

    def h_values(self, clip: Clip) -> list[float]:
        kept = self._kept(clip)
        h = [1.0] * clip.actions
        for action, excess in clip.excess.items():
            h[action] += kept * excess
        return h

    def choose(self, percept: Path, actions: int) -> int:
        """Draw from the softmax of the h-values."""
        memory = self.memory
        if percept not in memory.clips:
            memory.clips[percept] = Clip(actions, memory.rewards, memory.forgetting)
            self._new.append(percept)
        clip = memory.clips[percept]
        action = int((self._scenario.beta * np.array(self.h_values(clip)) + self._rng.gumbel(size=actions)).argmax())
        self._walk.append((percept, action))
        memory.forgetting += math.log1p(-self._stage.gamma)
        return action

    def end_trial(self, *, rewarded: bool) -> None:
        """h ← h + λg + γ(1 - h). The only reward comes last, so the trial's steps of g ← (1 - η)g are taken here."""
        memory = self.memory
        clips = self.memory.clips
        fading = 1 - self._stage.eta
        glow = {edge: value * fading ** len(self._walk) for edge, value in memory.glow.items()}
        for age, (percept, action) in enumerate(reversed(self._walk)):
            glow[percept, action] = clips[percept].actions / clips[self._walk[0][0]].actions * fading**age
        if rewarded:
            memory.rewards += 1
            for (percept, action), value in glow.items():
                self._reinforce(clips[percept], action, value)
        for percept in [percept for percept in clips if self._is_unused(clips[percept])] if rewarded else self._new:
            del clips[percept]
        memory.glow = {edge: value for edge, value in glow.items() if value > _DARK and edge[0] in clips}

    def _reinforce(self, clip: Clip, action: int, amount: float) -> None:
        kept = self._kept(clip)
        clip.excess = {edge: kept * excess for edge, excess in clip.excess.items()}
        clip.stamp = self.memory.forgetting
        clip.excess[action] = clip.excess.get(action, 0.0) + amount

    def _is_unused(self, clip: Clip) -> bool:
        if self.memory.rewards - clip.born <= self._scenario.immunity:
            return False
        return self._kept(clip) * math.fsum(clip.excess.values()) / clip.actions < self._stage.delta

    def _kept(self, clip: Clip) -> float:
        return math.exp(self.memory.forgetting - clip.stamp)
