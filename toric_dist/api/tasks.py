"""Which task some settings describe. Each is imported when it is asked for, since all import torch."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from toric_dist.circuits.agent.settings import CircuitAgentSettings
from toric_dist.circuits.settings import CircuitSettings
from toric_dist.storage.run_folder import RunFolder
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.training.settings import RunSettings, TaskSettings

if TYPE_CHECKING:
    from toric_dist.agent.task import AgentTask
    from toric_dist.training.task import Task


def task_for(settings: RunSettings, run: RunFolder | None) -> "Task":
    if isinstance(settings, CircuitSettings):
        return _circuit_task(settings, run)
    if isinstance(settings, TaskSettings):
        from toric_dist.training.own_task import own_task

        return own_task(settings)
    if isinstance(settings, CircuitAgentSettings):
        from toric_dist.circuits.training.arena import CircuitArena

        return _objective(settings.objective)(CircuitArena(settings, run))
    assert isinstance(settings, ToricSettings)
    return _toric_task(settings)


def learns_leakage(settings: RunSettings) -> bool:
    """Whether a new run would. Finding out may take reading its shots."""
    if not isinstance(settings, CircuitSettings) or not settings.circuit:
        return False
    from toric_dist.circuits.training.leakage_task import LeakageTask

    return isinstance(_circuit_task(settings, None), LeakageTask)


def _circuit_task(settings: CircuitSettings, run: RunFolder | None) -> "Task":
    from toric_dist.circuits.training.task import AssortedCircuits, OneCircuit

    if settings.noise == "assorted":
        return AssortedCircuits(settings)
    from toric_dist.circuits.training.device_task import RecordedDevice

    task = (RecordedDevice if settings.files.given else OneCircuit)(settings, run)
    if not task.leaks:
        from toric_dist.circuits.training.guide_task import GuideTask

        learns_a_guide = settings.learns == "guide" and not settings.files.given and not task.is_matchable
        return GuideTask(task) if learns_a_guide else task
    from toric_dist.circuits.training.leakage_task import LeakageTask
    from toric_dist.circuits.training.leaky_devices import RecordedLeakage, StatedLeakage

    origin = (RecordedLeakage if settings.files.given else StatedLeakage)(settings, run)
    return LeakageTask(settings, origin)


def _toric_task(settings: ToricSettings) -> "Task":
    from toric_dist.toric.objectives.arena import ToricArena
    from toric_dist.toric.objectives.two_distances import TwoDistances

    objective = _objective(settings.objective)
    first = objective(ToricArena(settings))
    return (
        TwoDistances(first, objective(ToricArena(replace(settings, d=settings.second_d))))
        if settings.second_d
        else first
    )


def _objective(name: str) -> Callable[[Any], "AgentTask"]:
    """The last two are for the toric code alone."""
    from toric_dist.agent.dense import DenseQLearning
    from toric_dist.agent.self_imitation import SelfImitation
    from toric_dist.toric.objectives.hindsight import Hindsight
    from toric_dist.toric.objectives.q_learning import QLearning

    return {"dense": DenseQLearning, "imitation": SelfImitation, "td": QLearning, "hindsight": Hindsight}[name]
