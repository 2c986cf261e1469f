"""The three roles when the objective is `hindsight`. docs/architecture.md derives it.

With the soft value V(s) = log Σ P(errors with syndrome s), the advantage of a flip is its log odds of being part
of the error. The hidden error is a draw from exactly that distribution, so an episode labels all 3n actions
at once, where a temporal difference labels one.
"""

import numpy as np
from torch import Tensor
from torch.nn import functional as F

from toric_dist.arrays import Array, Bits, Floats, Indices
from toric_dist.lattice.chains import equilibrate
from toric_dist.lattice.geometry import ACTION_PAULIS, to_bits, to_paulis
from toric_dist.networks.policy import confident_flips, marginals
from toric_dist.training.actor import Actor
from toric_dist.training.learner import Fit, Learner
from toric_dist.training.messages import pack, unpack
from toric_dist.training.sampler import Sampler

_SETTLING_SWEEPS = 6  # a flip that is right up to a stabilizer leaves that stabilizer in the hidden error
_LABEL_SWEEPS = 128  # averaging over equivalent errors takes noise out of the label and leaves its mean
_OUTPUT_ORDER = [0, *ACTION_PAULIS]


class HindsightActor(Actor):
    """Plays as the decoder does, many flips a step, and records the error that remains."""

    def _play(self, records: Array, progress: float) -> Floats:
        envs = self.envs
        equilibrate(envs.lattice, envs.errors, envs.noise.odds(self.settings.prior), _SETTLING_SWEEPS, self.rng)
        records["error"] = pack(to_bits(envs.errors))
        chances = marginals(self._values)
        of_truth = (chances * (envs.errors[:, None] == ACTION_PAULIS[:, None])).sum(axis=1)
        of_truth += (1 - chances.sum(axis=1)) * (envs.errors == 0)

        step = envs.step(confident_flips(envs.lattice, chances))
        self._reset(step.terminated | step.truncated, progress)
        self._values = self.q(envs.syndromes)
        return np.asarray(-np.log(np.clip(of_truth, 1e-6, 1)).mean(axis=1))


class HindsightSampler(Sampler):
    def _examples(self, syndromes: Bits, records: Array) -> tuple[Bits, Indices, Floats]:
        """The goal is each qubit's share of I, X, Y and Z among errors equivalent to the hidden one."""
        errors = to_paulis(unpack(records["error"], 2 * self.lattice.n))
        shares = equilibrate(self.lattice, errors, self.target.noise.odds(self.settings.prior), _LABEL_SWEEPS, self.rng)
        return syndromes, np.zeros(len(records), np.int64), shares[:, _OUTPUT_ORDER]


class HindsightLearner(Learner):
    def _fit(self, planes: Tensor, actions: Tensor, goals: Tensor) -> Fit:
        advantages = self.module(planes)
        with_identity = F.pad(advantages.unflatten(1, (3, -1)), (0, 0, 1, 0))
        losses = F.cross_entropy(with_identity, goals, reduction="none").mean(1)
        return Fit(losses, losses, advantages.amax(1))
