"""Shots that have pieces, as records of a fixed size; and the loss on them.

A candidate is a subset of a record's pieces. Its reward is 1 if it lands in the right class, which is all that a
recorded shot can tell.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from toric_dist.circuits.candidates.proposals import FEATURES, Proposals
from toric_dist.circuits.values.familiarity import COSTLIEST
from toric_dist.support.arrays import Array, Floats, Indices
from toric_dist.support.compiled import kernel
from toric_dist.training.messages import Field, Layout
from toric_dist.training.task import Losses

PIECES = 6
EDGES = 64
CANDIDATES = 1 << PIECES
_UNUSED = -1
_EXCLUDED = -1  # as a reward: the candidate has two pieces of one site, or one that the record lacks

RECORD = np.dtype(
    [
        ("features", np.float16, (EDGES, FEATURES)),
        ("owners", np.int8, (EDGES,)),  # each edge's piece
        ("rewards", np.int8, (CANDIDATES,)),
    ]
)


def examples_layout(batch_size: int) -> Layout:
    return {name: Field((batch_size, *RECORD[name].shape), RECORD[name].base) for name in RECORD.names or ()}


def close_calls(proposals: Proposals, changes: Indices, values: Floats) -> tuple[Array, Floats]:
    """Records, and the doubt in each. `changes` (shots,) is what would turn each correction's class into the right one.

    A record keeps a shot's cheapest pieces. A shot is left out if none of its candidates is right, or none is close.
    """
    pieces = proposals.pieces
    order = np.lexsort((pieces["cost"], pieces["shot"]))
    shots, starts = np.unique(pieces["shot"][order], return_index=True)
    rows = np.zeros((len(shots), EDGES), np.int64)
    owners = np.full((len(shots), EDGES), _UNUSED, np.int8)
    rewards = np.full((len(shots), CANDIDATES), _EXCLUDED, np.int8)
    _lay_out(pieces[order], np.append(starts, len(order)), changes[shots], rows, owners, rewards)
    kept = (rewards == 1).any(axis=1) & (owners[:, 0] != _UNUSED) & (pieces["cost"][order[starts]] < COSTLIEST)
    records = np.zeros(kept.sum(), RECORD)
    records["owners"] = owners[kept]
    records["rewards"] = rewards[kept]
    used = records["owners"] != _UNUSED
    records["features"][used] = proposals.features[rows[kept][used]]
    closest = np.minimum.reduceat(np.abs(values[order]), starts) if len(shots) else values
    return records, np.exp(-np.logaddexp(0, closest[kept]))


@kernel
def _lay_out(
    pieces: Array, starts: Indices, changes: Indices, rows: Indices, owners: Indices, rewards: Indices
) -> None:
    classes = np.zeros(CANDIDATES, np.uint64)
    for shot in range(len(changes)):
        own = pieces[starts[shot] : min(starts[shot + 1], starts[shot] + PIECES)]
        rewards[shot, 0] = changes[shot] == 0
        used = 0
        for number, piece in enumerate(own):
            if used + piece.stop - piece.start > EDGES:
                break
            for row in range(piece.start, piece.stop):
                rows[shot, used] = row
                owners[shot, used] = number
                used += 1
            rivals = 0
            for earlier in range(number):
                rivals |= (own[earlier].site == piece.site) << earlier
            for subset in range(1 << number):
                if rewards[shot, subset] != _EXCLUDED and not subset & rivals:
                    candidate = subset | 1 << number
                    classes[candidate] = classes[subset] ^ piece.mask
                    rewards[shot, candidate] = classes[candidate] == changes[shot]


def class_loss(network: Any, examples: Mapping[str, Tensor]) -> Losses:
    """Minus the log of the expected reward, when a candidate is drawn by the softmax of the Q-values.

    The priority is the doubt, and not the loss. So sampling never sees the label, and confidences stay calibrated.
    """
    rewards = examples["rewards"]
    device = rewards.device
    shots = len(rewards)
    owners = examples["owners"].long()
    # Unused rows go to a spare piece. A CPU leaves them out, where a GPU would have to wait to count them.
    first_pieces = PIECES * torch.arange(shots, device=device)[:, None]
    pieces = torch.where(owners == _UNUSED, shots * PIECES, first_pieces + owners).flatten()
    features = examples["features"].flatten(0, 1)
    if features.is_cpu:
        used = pieces < shots * PIECES
        present, pieces = pieces[used].unique(return_inverse=True)
        values = torch.zeros(shots * PIECES).index_add(
            0, present, network(features[used].float(), pieces, len(present))
        )
    else:
        values = network(features.float(), pieces, shots * PIECES + 1)[:-1]
    membership = torch.arange(CANDIDATES, device=device) >> torch.arange(PIECES, device=device)[:, None] & 1
    q = values.view(shots, PIECES) @ membership.float()
    log_policy = q.masked_fill(rewards == _EXCLUDED, -torch.inf).log_softmax(1)
    log_reward = log_policy.masked_fill(rewards != 1, -torch.inf).logsumexp(1)
    return Losses(-log_reward, priorities=1 - log_policy.amax(1).exp(), q=log_reward.exp())
