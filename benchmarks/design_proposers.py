"""A learned proposer of schedules beside the priced annealing that `design` uses, at equal time.

The agent is that of Nautrup et al. It sees a check and picks a hook for it, and annealing finds a valid schedule that
favours those hooks. A won duel is its reward. Its control is the same agent, never rewarded.
"""

from pathlib import Path

import click
import numpy as np

from toric_dist.circuits.css.code import CssCode
from toric_dist.circuits.css.memory import DEFAULT_ROUNDS
from toric_dist.circuits.css.noise import noise_of
from toric_dist.circuits.css.schedule import Schedule, given_or_usual
from toric_dist.code_search.agent import Agent, ClipNetwork
from toric_dist.code_search.scenario import Scenario, Stage
from toric_dist.scheduling.annealing import Annealer
from toric_dist.scheduling.problem import Problem
from toric_dist.scheduling.stint import Stint
from toric_dist.support.arrays import Floats, Indices
from toric_dist.support.columns import aligned
from toric_dist.support.progress import Progress

_FAVOUR = 0.5  # in broken rules


class Learning(Stint):
    learns = True

    def __init__(self, problem: Problem, seed: int, usual: float, seconds: float) -> None:
        super().__init__(problem, seed, usual, seconds)
        self._memory = ClipNetwork()
        self._agent = Agent(Scenario(), Stage(), self._memory, self._rng)

    def _guidance(self, annealer: Annealer, schedule: Schedule, rows: Indices) -> Floats:
        self._agent = Agent(Scenario(), Stage(eta=0.01, gamma=1e-4), self._memory, self._rng)
        weights = np.bincount(self._code.gate_checks)[annealer.checks]
        prices = np.full((len(weights), 1 << weights.max()), _FAVOUR / self._pricing.hook_worth)
        for row in rows.tolist():
            hooks = [own for own in range(1 << weights[row] - 1) if 1 < own.bit_count() < weights[row] - 1] or [0]
            hook = hooks[self._agent.choose((row,), len(hooks))]
            prices[row, [hook, hook ^ (1 << weights[row]) - 1]] = 0
        return prices

    def _wins(self, proposal: Schedule, schedule: Schedule) -> bool:
        wins = super()._wins(proposal, schedule)
        self._agent.end_trial(rewarded=wins and self.learns)
        return wins


class Unrewarded(Learning):
    learns = False


@click.command(help=__doc__)
@click.option("--hx", type=Path, required=True)
@click.option("--hz", type=Path, required=True)
@click.option("--layers", type=int, required=True)
@click.option("--seconds", default=10.0)
@click.option("--seeds", default=5)
def main(hx: Path, hz: Path, layers: int, seconds: float, seeds: int) -> None:
    code = CssCode(hx, hz)
    problem, usual = Problem(code, noise_of(code, None, None), DEFAULT_ROUNDS), given_or_usual(code, None)
    Stint(problem, 0, 1, 1).resumed(usual)  # loads the kernels
    proposers = {"priced annealing": Stint, "agent": Learning, "agent, never rewarded": Unrewarded}
    rows = [("proposer", "geometric mean price", "standard error", "least")]
    with Progress("proposers", seeds * len(proposers), "stints") as progress:
        for name, kind in proposers.items():
            logs = []
            for seed in range(seeds):
                found = kind(problem, seed, 3, seconds).begun(usual, layers)
                logs += [np.log(found.price)] if found else []
                progress.advance(1)
            error = np.std(logs, ddof=1) / np.sqrt(len(logs))
            rows.append((name, f"{np.exp(np.mean(logs)):.3g}", f"{error:.0%}", f"{np.exp(min(logs)):.3g}"))
    click.echo(aligned(rows))


if __name__ == "__main__":
    main()
