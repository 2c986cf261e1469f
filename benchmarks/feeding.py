"""How many samples a second IO can deliver, to a learner that does nothing with them."""

import tempfile
import time
from multiprocessing.connection import wait
from pathlib import Path

import click

from toric_dist.api.config import Request
from toric_dist.api.tasks import task_for
from toric_dist.cli.options import assignments
from toric_dist.pipeline.child import Child
from toric_dist.pipeline.links import Links
from toric_dist.pipeline.plan import RunPlan
from toric_dist.pipeline.roles import Roles
from toric_dist.pipeline.world import World
from toric_dist.storage.run_folder import RunFolder
from toric_dist.training.learner import snapshot_names


def deliveries(plan: RunPlan, seconds: float) -> float:
    """This process plays the actor, with chunks that a real one made, and the learner. IO is the real process."""
    roles = Roles(plan)
    weights = roles.network().flat_weights()
    links = Links(plan.settings, roles.task, snapshot_names(roles.task), len(weights))
    for board in links.snapshots.values():
        board.publish(weights)
    actor = roles.actor(0, weights)
    for slot in range(2):
        while not (chunk := actor.step(1.0)):
            pass
        links.chunks[slot] = chunk
        links.to_io.put(("chunk", slot))
    io = Child(plan, links, "io")
    samples = 0
    started = 0.0
    inboxes = (links.to_actors[0], links.to_learner)
    try:
        while not started or time.monotonic() - started < seconds:
            wait([inbox._reader for inbox in inboxes], 1)  # type: ignore[attr-defined]
            if not io.process.is_alive():
                io.check(0)
            if not links.to_actors[0].empty():
                links.to_io.put(("chunk", links.to_actors[0].get()))
            if not links.to_learner.empty():
                links.to_io.put(("priorities", links.to_learner.get()))
                started = started or time.monotonic()
                samples += plan.settings.batch_size
        return samples / (time.monotonic() - started)
    finally:
        io.end()
        links.close()


@click.command()
@click.option("--preset", default="pure")
@click.option("--seconds", default=10.0)
@click.option("--set", "pairs", multiple=True, metavar="KEY=VALUE")
def main(preset: str, seconds: float, pairs: tuple[str, ...]) -> None:
    """At d=9, with the sizes of slurm/gpu.toml. Inserts and priority updates go on at the preset's pace."""
    sizes = Path(__file__).parents[1] / "slurm/gpu.toml"
    settings = Request(preset, sizes, assignments(pairs, {"d": 9, "device": "cpu"})).settings()
    with tempfile.TemporaryDirectory() as folder:
        rate = deliveries(RunPlan(settings, task_for, RunFolder(Path(folder)), None, World()), seconds)
    click.echo(f"{preset}: {rate:,.0f} samples a second, in batches of {settings.batch_size}")


if __name__ == "__main__":
    main()
