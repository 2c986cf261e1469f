"""The loops of the three processes, in the order of the thesis's Algorithms 1 to 3."""

import time
from collections import deque

from toric_dist.pipeline import ranks
from toric_dist.pipeline.endpoint import Endpoint
from toric_dist.pipeline.links import BATCH_SLOTS, CHUNK_SLOTS
from toric_dist.pipeline.roles import Roles
from toric_dist.pipeline.saving import complete_checkpoint, keeping_last_good_model
from toric_dist.support.arrays import Array
from toric_dist.training import schedules
from toric_dist.training.learner import Learner


def run_role(endpoint: Endpoint) -> None:
    if endpoint.role == "learner":
        run_learner(endpoint)
    elif endpoint.role == "io":
        run_io(endpoint)
    else:
        run_actor(endpoint)


def run_actor(endpoint: Endpoint) -> None:
    links = endpoint.links
    index = int(endpoint.role.removeprefix("actor"))
    actor = Roles(endpoint.plan).actor(index, endpoint.first_snapshot("policy"))
    free_slots = list(range(index * CHUNK_SLOTS, (index + 1) * CHUNK_SLOTS))
    endpoint.report_ready(on_gpu=actor.policy.device.type != "cpu")
    while endpoint.goes_on(actor.state):
        if not free_slots:
            if (slot := endpoint.receive(links.to_actors[index])) is not None:
                free_slots.append(slot)
            continue
        if (weights := links.snapshots["policy"].take()) is not None:
            actor.policy.load_flat_weights(weights)
        if chunk := actor.step(float(endpoint.status["progress"])):
            slot = free_slots.pop()
            links.chunks[slot] = chunk
            links.to_io.put(("chunk", slot))


def run_io(endpoint: Endpoint) -> None:
    links = endpoint.links
    roles = Roles(endpoint.plan)
    followed = roles.task.batcher_snapshots
    io = roles.io({name: endpoint.first_snapshot(name) for name in followed})
    free_slots = list(range(BATCH_SLOTS))
    waiting_chunks = deque[int]()

    def state() -> dict[str, Array]:
        endpoint.status["saved_transitions"] = io.replay.inserted
        return io.state()

    endpoint.report_ready(on_gpu=bool(followed) and roles.device("io").type != "cpu")
    while endpoint.goes_on(state):
        can_sample = bool(free_slots) and io.may_sample
        if waiting_chunks and io.may_insert:
            slot = waiting_chunks.popleft()
            io.insert(links.chunks[slot])
            links.to_actors[slot // CHUNK_SLOTS].put(slot)
            endpoint.status["transitions"] = io.replay.inserted
        elif message := endpoint.receive(links.to_io, wait=not can_sample):
            kind, slot = message
            if kind == "chunk":
                waiting_chunks.append(slot)
            else:
                io.update_priorities(links.batches[slot])
                free_slots.append(slot)
        elif can_sample:
            for name in followed:
                if (weights := links.snapshots[name].take()) is not None:
                    io.batcher.load_snapshot(name, weights)
            slot = free_slots.pop()
            links.batches[slot] = io.sample()
            links.to_learner.put(slot)


def run_learner(endpoint: Endpoint) -> None:
    learner = Roles(endpoint.plan).learner()
    for name, weights in learner.snapshots.items():
        endpoint.links.snapshots[name].publish(weights)
    with ranks.joined(endpoint.plan.world, learner):
        endpoint.wait_until(lambda: endpoint.others["ready"].all())
        ranks.barrier()
        endpoint.report_ready(on_gpu=learner.network.device.type != "cpu")
        with keeping_last_good_model(endpoint.plan, learner, endpoint.links.totals):
            _update_until_stopped(endpoint, learner)
            _checkpoint(endpoint, learner, last=True)


def _update_until_stopped(endpoint: Endpoint, learner: Learner) -> None:
    """Every decision here rests on numbers that all ranks have agreed on, so they take the same branch."""
    status = endpoint.status
    settings = endpoint.plan.settings
    saved_at = endpoint.plan.start.seconds
    clock_zero = time.monotonic() - saved_at
    slot = None
    while True:
        if slot is None:
            slot = endpoint.receive(endpoint.links.to_learner)
        endpoint.beat()
        seconds, stop, starved = ranks.largest(time.monotonic() - clock_zero, int(status["stop_signal"]), slot is None)
        progress = schedules.progress(settings, seconds, learner.updates)
        status["seconds"] = seconds
        status["progress"] = progress
        status["stopped_by"] = stop
        if stop or schedules.finished(settings, seconds, learner.updates):
            return
        if seconds - saved_at >= settings.checkpoint_every:
            _checkpoint(endpoint, learner, last=False)
            [saved_at] = ranks.largest(time.monotonic() - clock_zero)
        if slot is not None and not starved:
            _update(endpoint, learner, slot, progress)
            slot = None


def _update(endpoint: Endpoint, learner: Learner, slot: int, progress: float) -> None:
    links = endpoint.links
    renewed = learner.update(links.batches[slot], progress)
    links.to_io.put(("priorities", slot))
    for name in renewed:
        links.snapshots[name].publish(learner.snapshots[name])
    endpoint.status["updates"] = learner.updates
    endpoint.status["loss"] = learner.loss
    endpoint.status["mean_q"] = learner.mean_q


def _checkpoint(endpoint: Endpoint, learner: Learner, *, last: bool) -> None:
    asked = int(endpoint.status["round"]) + 1
    if last:  # first, so that no role saves this round and then goes on
        endpoint.status["last_round"] = asked
    endpoint.status["round"] = asked
    endpoint.wait_until(lambda: (endpoint.others["saved_round"] == asked).all())
    ranks.barrier()
    if endpoint.plan.world.leads:
        complete_checkpoint(endpoint.plan, learner, endpoint.links.totals(saved=True))
    ranks.barrier()
