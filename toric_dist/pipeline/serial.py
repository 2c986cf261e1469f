"""The same three roles in one loop. With a budget in updates, the result depends on the seed alone."""

import time
from contextlib import closing

from toric_dist.pipeline.monitor import Monitor, Reading
from toric_dist.pipeline.plan import Ending, RunPlan
from toric_dist.pipeline.roles import Roles
from toric_dist.pipeline.saving import complete_checkpoint, keeping_last_good_model
from toric_dist.storage.checkpoints import Totals
from toric_dist.support.signals import StopRequest
from toric_dist.training import schedules


def run_serial(plan: RunPlan, stop: StopRequest) -> Ending:
    settings = plan.settings
    loop = _Loop(plan)
    learner = loop.learner
    monitor = Monitor(plan, lambda: learner.snapshots["policy"])
    with closing(monitor), keeping_last_good_model(plan, learner, loop.totals):
        saved_at = plan.start.seconds
        loop.start_clock()
        while True:
            totals = loop.totals()
            reading = Reading(totals, learner.loss, learner.mean_q, idle_seconds={})
            if stop.signal or schedules.finished(settings, totals.seconds, totals.updates):
                break
            monitor.observe(reading)
            if totals.seconds - saved_at >= settings.checkpoint_every:
                loop.checkpoint(totals)
                saved_at = loop.totals().seconds
            loop.turn(schedules.progress(settings, totals.seconds, totals.updates))
        loop.checkpoint(totals)
        monitor.finish(reading, stop)
    return Ending(totals, stop.signal)


class _Loop:
    def __init__(self, plan: RunPlan) -> None:
        roles = Roles(plan)
        self.plan = plan
        self.learner = roles.learner()
        self.io = roles.io(self.learner.snapshots)
        self.actors = [roles.actor(index, self.learner.snapshots["policy"]) for index in range(plan.settings.actors)]
        self.start_clock()

    def start_clock(self) -> None:
        self._clock_zero = time.monotonic() - self.plan.start.seconds

    def totals(self) -> Totals:
        seconds = time.monotonic() - self._clock_zero
        return Totals(seconds, self.io.replay.inserted, self.io.sampled, self.learner.updates)

    def turn(self, progress: float) -> None:
        """One update if the replay allows it, or else one step of the actor whose turn it is."""
        if self.io.may_sample:
            self._update(progress)
            return
        chunks = self.io.replay.inserted // self.plan.settings.chunk_size
        if chunk := self.actors[chunks % len(self.actors)].step(progress):
            self.io.insert(chunk)

    def _update(self, progress: float) -> None:
        batch = self.io.sample()
        renewed = self.learner.update(batch, progress)
        self.io.update_priorities(batch)
        for name in renewed:
            weights = self.learner.snapshots[name]
            if name in self.learner.task.batcher_snapshots:
                self.io.batcher.load_snapshot(name, weights)
            if name == "policy":
                for actor in self.actors:
                    actor.policy.load_flat_weights(weights)

    def checkpoint(self, totals: Totals) -> None:
        states = [self.io.state(), *(actor.state() for actor in self.actors)]
        for role, state in zip(self.plan.roles[1:], states, strict=True):
            self.plan.run.checkpoints.write(self.plan.checkpoint_part(role), state)
        complete_checkpoint(self.plan, self.learner, totals)
