"""Run a scenario's agents and baselines in parallel, saving each agent as it goes."""

import dataclasses
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

import numpy as np

from toric_dist.code_search.agent_file import load_career, save_career
from toric_dist.code_search.report import write_report
from toric_dist.code_search.scenario import Scenario, read_scenario, to_toml
from toric_dist.code_search.trials import Career, advance, play_at_random, play_greedily
from toric_dist.support import atomic
from toric_dist.support.errors import InputError
from toric_dist.support.folders import claimed_folder
from toric_dist.support.presets import preset_path
from toric_dist.support.progress import Progress, say
from toric_dist.support.resources import usable_cpus
from toric_dist.support.workers import Workers

DEFAULT_PRESET = "z-only"
_RANDOM_TRIALS = 200
_SAVE_EVERY = 2.0


def optimize(
    preset: str | None,
    config: Path | None,
    flags: Mapping[str, Any],
    out: Path | None,
    *,
    resume: bool,
    workers: int | None,
) -> dict[str, Any]:
    if preset and config:
        raise InputError("give --preset or --config, not both")
    if resume and not out:
        raise InputError("resume needs the run's folder: add --out DIR")
    saved = out / "scenario.toml" if out and resume and (out / "scenario.toml").exists() else None
    source = config or (preset_path(preset or DEFAULT_PRESET, "codes") if preset or not saved else saved)
    scenario = read_scenario(source, flags)
    workers = workers or usable_cpus()
    if saved:
        _require_continuation(read_scenario(saved, {}), scenario)
    with claimed_folder(out, "code") as folder:
        if not saved and any(
            (folder / name).exists() for name in ("scenario.toml", "agents", "result.json", "code.npz")
        ):
            raise InputError(f"{folder} already holds a run; add --resume to continue it, or choose another --out")
        careers = _careers(scenario, folder)
        (folder / "agents").mkdir(exist_ok=True)
        atomic.write_bytes(folder / "scenario.toml", to_toml(scenario))
        say(f"optimizing into {folder}")
        stage = scenario.stages[-1]
        with Workers(workers) as pool:
            careers = _train(careers, scenario, folder, pool, workers)
            games = [pool.submit(play_greedily, stage, scenario.seed)]
            games += [pool.submit(play_at_random, stage, scenario.seed, trial) for trial in range(_RANDOM_TRIALS)]
            with Progress("baselines", len(games), "trials") as progress:
                while pending := wait(games, 0.5).not_done:
                    progress.reach(len(games) - len(pending))
            greedy, *at_random = (game.result() for game in games)
        return write_report(folder, scenario, careers, at_random, greedy, workers)


def _require_continuation(saved: Scenario, asked: Scenario) -> None:
    """The same scenario, but for more trials in the last stage."""
    if len(saved.stages) != len(asked.stages):
        raise InputError(f"cannot resume with other settings: the run has {len(saved.stages)} stages")
    longer = dataclasses.replace(saved.stages[-1], trials=max(saved.stages[-1].trials, asked.stages[-1].trials))
    pairs: list[tuple[Any, Any]] = [(saved, asked), *zip((*saved.stages[:-1], longer), asked.stages, strict=True)]
    conflicts = [
        f"{name} is {value!r}, not {getattr(new, name)!r}"
        for old, new in pairs
        for name, value in vars(old).items()
        if name != "stages" and value != getattr(new, name)
    ]
    if conflicts:
        raise InputError(f"cannot resume with other settings: {'; '.join(conflicts)}")


def _careers(scenario: Scenario, folder: Path) -> list[Career]:
    starts = {"agent": 0, **({"newcomer": scenario.trials - scenario.stages[-1].trials} if scenario.newcomers else {})}
    fresh = [Career(f"{kind}-{index}", first) for kind, first in starts.items() for index in range(scenario.agents)]
    return [load_career(_file(folder, career)) if _file(folder, career).exists() else career for career in fresh]


def _file(folder: Path, career: Career) -> Path:
    return folder / "agents" / f"{career.name}.json"


def _train(careers: Sequence[Career], scenario: Scenario, folder: Path, pool: Workers, workers: int) -> list[Career]:
    """Agents take turns, so that all cores stay busy to the end."""
    latest = {career.name: career for career in careers}
    waiting = deque(career for career in careers if career.next_trial < scenario.trials)
    running = set[Future[Career]]()
    total = sum(scenario.trials - career.first_trial for career in careers)
    with Progress("agents", total, "trials", done=sum(len(career.added) for career in careers)) as progress:
        while waiting or running:
            while waiting and len(running) < workers:
                running.add(pool.submit(advance, waiting.popleft(), scenario, _SAVE_EVERY))
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for career in (future.result() for future in done):
                save_career(_file(folder, career), career)
                latest[career.name] = career
                if career.next_trial < scenario.trials:
                    waiting.append(career)
            recent = np.mean([added for career in latest.values() for added in career.added[-50:]])
            progress.reach(sum(len(career.added) for career in latest.values()), f"{recent:.1f} qubits added of late")
    return list(latest.values())
