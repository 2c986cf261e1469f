"""The learner's share of a checkpoint, which is also the last."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from toric_dist.pipeline.plan import RunPlan
from toric_dist.storage.checkpoints import Totals
from toric_dist.training.learner import DivergedError, Learner


def complete_checkpoint(plan: RunPlan, learner: Learner, totals: Totals) -> None:
    """Call once the other roles of all ranks have written their parts."""
    checkpoints = plan.run.checkpoints
    checkpoints.write("learner", learner.state())
    _save_model(checkpoints.draft_path("model"), plan, learner, totals)
    plan.run.publish_model(checkpoints.commit(totals, plan.world.size))


@contextmanager
def keeping_last_good_model(plan: RunPlan, learner: Learner, totals: Callable[[], Totals]) -> Iterator[None]:
    """If the loss diverges before the first checkpoint, keep the newest weights that gave a finite one."""
    try:
        yield
    except DivergedError:
        if plan.world.leads and not plan.run.model.exists():
            learner.network.load_flat_weights(learner.snapshots["policy"])
            _save_model(plan.run.model, plan, learner, totals())
        raise


def _save_model(path: Path, plan: RunPlan, learner: Learner, totals: Totals) -> None:
    history = {"settings": dataclasses.asdict(plan.settings), "totals": totals._asdict(), "ranks": plan.world.size}
    learner.task.save_model(path, learner.network, history)
