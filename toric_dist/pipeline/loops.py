"""The loops of the three processes."""

import time
from collections import deque

from toric_dist.arrays import Array
from toric_dist.pipeline import ranks
from toric_dist.pipeline.links import BATCH_SLOTS, CHUNK_SLOTS
from toric_dist.pipeline.post import Post
from toric_dist.pipeline.saving import complete_checkpoint, keeping_last_good_model
from toric_dist.training import schedules
from toric_dist.training.learner import Learner


def act(post: Post) -> None:
    links, index = post.links, int(post.role.removeprefix("actor"))
    actor = post.build.actor(index, post.first_weights(links.policy))
    free = list(range(index * CHUNK_SLOTS, (index + 1) * CHUNK_SLOTS))
    post.own["ready"] = True
    while post.goes_on(actor.state):
        if not free:
            if (slot := post.receive(links.to_actors[index])) is not None:
                free.append(slot)
            continue
        if (weights := links.policy.take()) is not None:
            actor.q.network.load_flat_weights(weights)
        if chunk := actor.step(float(post.status["progress"])):
            links.chunks[free[-1]] = chunk
            links.to_io.put(("chunk", free.pop()))


def serve_replay(post: Post) -> None:
    links = post.links
    sampler = post.build.sampler(post.first_weights(links.policy), post.first_weights(links.target))
    free, waiting = list(range(BATCH_SLOTS)), deque[int]()

    def state() -> dict[str, Array]:
        post.status["saved_transitions"] = sampler.replay.inserted
        return sampler.state()

    post.own["ready"] = True
    while post.goes_on(state):
        if waiting and sampler.may_insert:
            sampler.insert(links.chunks[waiting[0]])
            links.to_actors[waiting[0] // CHUNK_SLOTS].put(waiting.popleft())
            post.status["transitions"] = sampler.replay.inserted
        elif letter := post.receive(links.to_io, wait=not (free and sampler.may_sample)):
            kind, slot = letter
            if kind == "chunk":
                waiting.append(slot)
            else:
                sampler.reprioritize(links.batches[slot])
                free.append(slot)
        elif free and sampler.may_sample:
            sampler.follow(links.policy.take() if sampler.latest else None, links.target.take())
            links.batches[free[-1]] = sampler.sample()
            links.to_learner.put(free.pop())


def learn(post: Post) -> None:
    learner = post.build.learner()
    post.links.policy.publish(learner.policy)
    post.links.target.publish(learner.target)
    with ranks.joined(post.plan.world, learner):
        post.wait_until(lambda: post.roles["ready"][1:].all())
        ranks.largest()
        post.own["ready"] = True
        with keeping_last_good_model(post.plan, learner, post.links.totals):
            _update_until_stopped(post, learner)
            _checkpoint(post, learner, last=True)


def _update_until_stopped(post: Post, learner: Learner) -> None:
    """Every decision here rests on numbers that all ranks have agreed on, so they take the same branch."""
    links, status, settings = post.links, post.status, post.plan.settings
    saved_at = post.plan.start.seconds
    clock_zero, slot = time.monotonic() - saved_at, None
    while True:
        slot = post.receive(links.to_learner) if slot is None else slot
        post.beat()
        seconds, stop, starved = ranks.largest(time.monotonic() - clock_zero, int(status["stop_signal"]), slot is None)
        progress = schedules.progress(settings, seconds, learner.updates)
        status["seconds"], status["progress"], status["stopped_by"] = seconds, progress, stop
        if stop or schedules.finished(settings, seconds, learner.updates):
            return
        if seconds - saved_at >= settings.checkpoint_every:
            _checkpoint(post, learner, last=False)
            [saved_at] = ranks.largest(time.monotonic() - clock_zero)
        if slot is not None and not starved:
            policy, target = learner.policy, learner.target
            learner.update(links.batches[slot], progress)
            links.to_io.put(("priorities", slot))
            slot = None
            if learner.policy is not policy:
                links.policy.publish(learner.policy)
            if learner.target is not target:
                links.target.publish(learner.target)
            status["updates"], status["loss"], status["mean_q"] = learner.updates, learner.loss, learner.mean_q


def _checkpoint(post: Post, learner: Learner, *, last: bool) -> None:
    asked = int(post.status["round"]) + 1
    post.status["last_round"], post.status["round"] = asked * last, asked
    post.wait_until(lambda: (post.roles["saved_round"][1:] == asked).all())
    ranks.largest()
    if post.plan.world.leads:
        complete_checkpoint(post.plan, learner, post.links.totals(saved=True))
    ranks.largest()
