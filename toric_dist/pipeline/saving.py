"""The learner's share of a checkpoint, which is also the last."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from toric_dist.networks.build import pick_device
from toric_dist.pipeline.plan import Plan
from toric_dist.storage.checkpoints import Totals
from toric_dist.storage.model_file import Model, save_model
from toric_dist.training.learner import DivergedError, Learner
from toric_dist.training.roles import Roles


def roles_of(plan: Plan) -> Roles:
    device = pick_device(plan.settings.device, plan.world.local_rank)
    return Roles(plan.settings, device, plan.checkpoint, plan.world.rank, plan.world.size)


def complete_checkpoint(plan: Plan, learner: Learner, totals: Totals) -> None:
    """Call once the other roles of all ranks have written their parts."""
    checkpoints = plan.run.checkpoints
    checkpoints.write("learner", learner.state())
    save_model(checkpoints.draft_path("model"), _model(plan, learner, totals))
    plan.run.publish_model(checkpoints.commit(totals, plan.world.size))


@contextmanager
def keeping_last_good_model(plan: Plan, learner: Learner, totals: Callable[[], Totals]) -> Iterator[None]:
    """If the loss diverges before the first checkpoint, keep the newest weights that gave a finite one."""
    try:
        yield
    except DivergedError:
        if plan.world.leads and not plan.run.model.exists():
            learner.network.load_flat_weights(learner.policy)
            save_model(plan.run.model, _model(plan, learner, totals()))
        raise


def _model(plan: Plan, learner: Learner, totals: Totals) -> Model:
    history = {"settings": dataclasses.asdict(plan.settings), "totals": totals._asdict(), "ranks": plan.world.size}
    return Model(learner.network, history)
