"""The same three roles in one loop. With a budget in updates, the result depends on the seed alone."""

import time
from contextlib import closing

from toric_dist.pipeline.monitor import Monitor, Reading
from toric_dist.pipeline.plan import Ending, Plan
from toric_dist.pipeline.saving import complete_checkpoint, keeping_last_good_model, roles_of
from toric_dist.signals import StopRequest
from toric_dist.storage.checkpoints import Totals
from toric_dist.training import schedules


def run_serial(plan: Plan, stop: StopRequest) -> Ending:
    loop = _Loop(plan)
    learner, settings = loop.learner, plan.settings
    with closing(Monitor(plan, lambda: learner.policy)) as monitor, keeping_last_good_model(plan, learner, loop.totals):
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
    def __init__(self, plan: Plan) -> None:
        self.plan, self.build = plan, roles_of(plan)
        self.learner = learner = self.build.learner()
        self.sampler = self.build.sampler(learner.policy, learner.target)
        self.actors = [self.build.actor(index, learner.policy) for index in range(plan.settings.actors)]
        self.start_clock()

    def start_clock(self) -> None:
        self._clock_zero = time.monotonic() - self.plan.start.seconds

    def totals(self) -> Totals:
        seconds = time.monotonic() - self._clock_zero
        return Totals(seconds, self.sampler.replay.inserted, self.sampler.sampled, self.learner.updates)

    def turn(self, progress: float) -> None:
        """One update if the replay allows it, or else one step of the actor whose turn it is."""
        learner, sampler = self.learner, self.sampler
        if not sampler.may_sample:
            chunks = sampler.replay.inserted // self.plan.settings.chunk_size
            if chunk := self.actors[chunks % len(self.actors)].step(progress):
                sampler.insert(chunk)
            return
        policy, target, batch = learner.policy, learner.target, sampler.sample()
        learner.update(batch, progress)
        sampler.reprioritize(batch)
        if learner.target is not target:
            sampler.follow(None, learner.target)
        if learner.policy is not policy:
            sampler.follow(learner.policy, None)
            for actor in self.actors:
                actor.q.network.load_flat_weights(learner.policy)

    def checkpoint(self, totals: Totals) -> None:
        states = [self.sampler.state(), *(actor.state() for actor in self.actors)]
        for role, state in zip(self.plan.roles[1:], states, strict=True):
            self.plan.run.checkpoints.write(self.build.part(role), state)
        complete_checkpoint(self.plan, self.learner, totals)
