"""Shots that have logical cycles, as records of a fixed size; and the loss on them.

A candidate is a subset of a record's cycles. Its reward is 1 if it lands in the right class, which is all that a
recorded shot can tell.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from toric_dist.circuits.solvers.weighing.familiarity import COSTLIEST
from toric_dist.circuits.solvers.weighing.proposals import FEATURES, Proposals
from toric_dist.support.arrays import Array, Floats, Indices
from toric_dist.support.compiled import kernel
from toric_dist.training.messages import Field, Layout
from toric_dist.training.parts import Losses

LOGICALS = 6
EDGES = 64
CANDIDATES = 1 << LOGICALS
_UNUSED = -1
_EXCLUDED = -1  # as a reward: the candidate has two logical cycles of one site, or one that the record lacks

RECORD = np.dtype(
    [
        ("features", np.float16, (EDGES, FEATURES)),
        ("owners", np.int8, (EDGES,)),  # each edge's logical cycle
        ("rewards", np.int8, (CANDIDATES,)),
    ]
)


def examples_layout(batch_size: int) -> Layout:
    return {name: Field((batch_size, *RECORD[name].shape), RECORD[name].base) for name in RECORD.names or ()}


def records_of(proposals: Proposals, changes: Indices, values: Floats) -> tuple[Array, Floats]:
    """Records, and the failure probability of each. `changes` (shots,) would make each correction's class right.

    A record keeps a shot's cheapest cycles. A shot is left out if none of its candidates is right, or none is close.
    """
    logicals = proposals.logicals
    order = np.lexsort((logicals["cost"], logicals["shot"]))
    shots, starts = np.unique(logicals["shot"][order], return_index=True)
    rows = np.zeros((len(shots), EDGES), np.int64)
    owners = np.full((len(shots), EDGES), _UNUSED, np.int8)
    rewards = np.full((len(shots), CANDIDATES), _EXCLUDED, np.int8)
    _lay_out(logicals[order], np.append(starts, len(order)), changes[shots], rows, owners, rewards)
    kept = (rewards == 1).any(axis=1) & (owners[:, 0] != _UNUSED) & (logicals["cost"][order[starts]] < COSTLIEST)
    records = np.zeros(kept.sum(), RECORD)
    records["owners"] = owners[kept]
    records["rewards"] = rewards[kept]
    used = records["owners"] != _UNUSED
    records["features"][used] = proposals.features[rows[kept][used]]
    closest = np.minimum.reduceat(np.abs(values[order]), starts) if len(shots) else values
    return records, np.exp(-np.logaddexp(0, closest[kept]))


@kernel
def _lay_out(
    logicals: Array, starts: Indices, changes: Indices, rows: Indices, owners: Indices, rewards: Indices
) -> None:
    classes = np.zeros(CANDIDATES, np.uint64)
    for shot in range(len(changes)):
        own = logicals[starts[shot] : min(starts[shot + 1], starts[shot] + LOGICALS)]
        rewards[shot, 0] = changes[shot] == 0
        used = 0
        for number, logical in enumerate(own):
            if used + logical.stop - logical.start > EDGES:
                break
            for row in range(logical.start, logical.stop):
                rows[shot, used] = row
                owners[shot, used] = number
                used += 1
            rivals = 0
            for earlier in range(number):
                rivals |= (own[earlier].site == logical.site) << earlier
            for subset in range(1 << number):
                if rewards[shot, subset] != _EXCLUDED and not subset & rivals:
                    candidate = subset | 1 << number
                    classes[candidate] = classes[subset] ^ logical.mask
                    rewards[shot, candidate] = classes[candidate] == changes[shot]


def class_loss(network: Any, examples: Mapping[str, Tensor]) -> Losses:
    """Minus the log of the expected reward, when a candidate is drawn by the softmax of the Q-values.

    The priority is the failure probability, and not the loss. So sampling never sees the label, and confidences stay
    calibrated.
    """
    rewards = examples["rewards"]
    device = rewards.device
    shots = len(rewards)
    owners = examples["owners"].long()
    # Unused rows go to a spare logical cycle. A CPU leaves them out, where a GPU would have to wait to count them.
    first_logicals = LOGICALS * torch.arange(shots, device=device)[:, None]
    logicals = torch.where(owners == _UNUSED, shots * LOGICALS, first_logicals + owners).flatten()
    features = examples["features"].flatten(0, 1)
    if features.is_cpu:
        used = logicals < shots * LOGICALS
        present, logicals = logicals[used].unique(return_inverse=True)
        values = torch.zeros(shots * LOGICALS).index_add(
            0, present, network(features[used].float(), logicals, len(present))
        )
    else:
        values = network(features.float(), logicals, shots * LOGICALS + 1)[:-1]
    membership = torch.arange(CANDIDATES, device=device) >> torch.arange(LOGICALS, device=device)[:, None] & 1
    q = values.view(shots, LOGICALS) @ membership.float()
    log_policy = q.masked_fill(rewards == _EXCLUDED, -torch.inf).log_softmax(1)
    log_reward = log_policy.masked_fill(rewards != 1, -torch.inf).logsumexp(1)
    return Losses(-log_reward, priorities=1 - log_policy.amax(1).exp(), q=log_reward.exp())
