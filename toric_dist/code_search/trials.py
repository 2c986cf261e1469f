"""A trial: add qubits to the starting code until it meets the target. Played by an agent, at random, or greedily."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from toric_dist.code_search.agent import Agent, ClipNetwork
from toric_dist.code_search.cellulation import Path, code_at
from toric_dist.code_search.scenario import Scenario, Stage
from toric_dist.code_search.verdict import estimate, meets_target, seed_of

_KEPT_CODES = 8


def play(choose: Callable[[Path, int], int], stage: Stage, seed: int) -> tuple[Path, bool]:
    """The last code, and whether it earned the reward. `choose` is given a code and its number of moves."""
    path: Path = ()
    while not (met := meets_target(path, stage, seed)) and len(path) < stage.budget and code_at(path).moves:
        path = (*path, choose(path, len(code_at(path).moves)))
    return path, met


def play_at_random(stage: Stage, seed: int, trial: int) -> tuple[Path, bool]:
    rng = np.random.default_rng(seed_of("random", seed, trial))
    return play(lambda _, moves: int(rng.integers(moves)), stage, seed)


def play_greedily(stage: Stage, seed: int) -> tuple[Path, bool]:
    """Always the move that lowers the rate most, found by halving the field while the trials grow.

    Unlike the agent, which learns only whether the target was met, this is told the rates.
    """

    def best_move(path: Path, moves: int) -> int:
        trials = math.ceil(10 / stage.target)
        counts = dict.fromkeys(range(moves), 0.0)
        while len(counts) > 1:
            for move in counts:
                counts[move] += estimate((*path, move), stage, trials, "greedy", seed, len(counts)).failures
            counts = dict(sorted(counts.items(), key=lambda item: item[1])[: len(counts) // 2])
            trials = trials * 3 // 2
        return next(iter(counts))

    return play(best_move, stage, seed)


@dataclass
class Career:
    """An agent and its record."""

    name: str
    first_trial: int
    memory: ClipNetwork = field(default_factory=ClipNetwork)
    added: list[int] = field(default_factory=list)
    """Qubits added in each trial; an unrewarded trial counts the whole budget."""
    best: list[Path] = field(default_factory=list)
    """The smallest rewarded codes of the last stage."""

    @property
    def next_trial(self) -> int:
        return self.first_trial + len(self.added)


def advance(career: Career, scenario: Scenario, seconds: float) -> Career:
    """Play trials for about `seconds`. Each has its own random stream, so where this pauses changes nothing."""
    deadline = time.monotonic() + seconds
    while career.next_trial < scenario.trials:
        stage = scenario.stage_of(career.next_trial)
        rng = np.random.default_rng(seed_of(career.name, scenario.seed, career.next_trial))
        agent = Agent(scenario, stage, career.memory, rng)
        path, rewarded = play(agent.choose, stage, scenario.seed)
        agent.end_trial(rewarded=rewarded)
        career.added.append(len(path) if rewarded else stage.budget)
        if rewarded and stage is scenario.stages[-1] and path not in career.best:
            career.best = sorted([*career.best, path], key=len)[:_KEPT_CODES]
        if time.monotonic() > deadline:
            break
    return career
