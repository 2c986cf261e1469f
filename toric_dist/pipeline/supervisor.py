"""The parent of the three processes: starts them, watches them, and restarts them from the last checkpoint."""

import dataclasses
import time
from contextlib import ExitStack, closing
from multiprocessing.connection import wait

from toric_dist.pipeline.child import Child, RoleLostError
from toric_dist.pipeline.links import Links
from toric_dist.pipeline.monitor import Monitor, Reading
from toric_dist.pipeline.plan import Ending, RunPlan
from toric_dist.storage.checkpoints import Totals
from toric_dist.support.errors import ToricDistError
from toric_dist.support.progress import say
from toric_dist.support.signals import StopRequest
from toric_dist.training import schedules
from toric_dist.training.learner import snapshot_names
from toric_dist.training.network import count_weights

_TICK = 0.1
_SLOW_START_SECONDS = 30


def run_pipeline(plan: RunPlan, stop: StopRequest) -> Ending:
    restarts = 0
    limit = plan.settings.max_restarts
    while True:
        try:
            return _attempt(plan, stop)
        except RoleLostError as error:
            if plan.world.size > 1:  # the other ranks cannot be rewound from here
                raise ToricDistError(f"rank {plan.world.rank}: {error}; run again with --resume") from None
            if restarts == limit:
                raise ToricDistError(f"{error}; giving up after {restarts} restarts (max_restarts)") from None
            restarts += 1
            plan = dataclasses.replace(plan, checkpoint=plan.run.rewind())
            origin = f"the checkpoint at {plan.start.seconds:.0f} s" if plan.checkpoint else "the start"
            say(f"{error}; restarting from {origin} (restart {restarts} of {limit})")


def _attempt(plan: RunPlan, stop: StopRequest) -> Ending:
    with ExitStack() as stack:
        task = plan.task()
        links = Links(plan.settings, task, snapshot_names(task), count_weights(task.new_network))
        stack.callback(links.close)
        status = links.status.array
        roles = links.roles.array
        status["seconds"] = plan.start.seconds
        status["transitions"] = plan.start.transitions
        status["updates"] = plan.start.updates
        status["progress"] = schedules.progress(plan.settings, plan.start.seconds, plan.start.updates)
        children = []
        for role in plan.roles:
            children.append(Child(plan, links, role))
            stack.callback(children[-1].end)
        say("started " + ", ".join(f"{child.role} (pid {child.process.pid})" for child in children))
        monitor = stack.enter_context(closing(Monitor(plan, links.snapshots["policy"].take)))

        def reading(totals: Totals) -> Reading:
            idle = dict(zip(plan.roles, roles["idle_seconds"].round(2).tolist(), strict=True))
            return Reading(totals, float(status["loss"]), float(status["mean_q"]), idle)

        start_up = _StartUp(plan)
        checked = time.monotonic()
        while children[0].process.exitcode != 0:  # the learner is the last to finish
            status["stop_signal"] = stop.signal
            if not roles["ready"][0] and start_up.should_give_up(stop):
                return Ending(plan.start, stop.signal)
            wait([child.process.sentinel for child in children if child.process.is_alive()], _TICK)
            # Capped, so that suspending the whole job (Ctrl-Z, `scontrol suspend`) is not taken for a hang.
            elapsed = min(time.monotonic() - checked, 5 * _TICK)
            checked = time.monotonic()
            for child in children:
                child.check(elapsed)
            if roles["ready"][0] and not status["last_round"]:
                monitor.observe(reading(links.totals()))
        last = reading(links.totals(saved=True))
        monitor.finish(last, stop)
        return Ending(last.totals, int(status["stopped_by"]))


class _StartUp:
    """The time until the learner is ready, which it is only once all roles of all ranks are."""

    def __init__(self, plan: RunPlan) -> None:
        self._world = plan.world
        self._started = time.monotonic()
        self._announced = False

    def should_give_up(self, stop: StopRequest) -> bool:
        """Ranks that start on time stop together, and write a checkpoint."""
        is_slow = time.monotonic() - self._started > _SLOW_START_SECONDS
        if is_slow and not self._announced:
            whose = "the roles" if self._world.size == 1 else f"the roles of all {self._world.size} ranks"
            say(f"waiting for {whose} to start; on a first run they compile their kernels")
            self._announced = True
        return bool(stop.signal) and (self._world.size == 1 or is_slow)
