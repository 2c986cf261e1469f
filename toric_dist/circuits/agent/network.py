"""Belief propagation with a small recurrent cell on every component. All share its weights, so it fits any code.

The checks keep their exact rule, which a general graph network would spend its first million samples on learning. The
cell shifts and scales what each component makes of their messages. Untrained, it changes nothing.
"""

from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from toric_dist.circuits.agent.board import TannerBoard
from toric_dist.circuits.agent.propagation import Propagation
from toric_dist.circuits.agent.settings import GraphSpec
from toric_dist.training.devices import has_fast_bf16
from toric_dist.training.network import Network

_FEATURES = 8
_OUTPUTS = 5
_LEARNED_ROUNDS = 6  # the last ones. Those before them run without a gradient.
_JUDGED_ROUNDS = 4  # the last ones, whose answers all meet the labels, so that the beliefs settle
_VALUE_PER_COMPONENT = 0.1
_VALUE_PER_DEFECT = -0.3


class GraphNetwork(Network):
    """Planes are a shot's defects and then its own flips. Q(s, a) = V(s) + log(the chance that a is needed)."""

    is_static = True

    def __init__(self, spec: GraphSpec, board: TannerBoard) -> None:
        super().__init__()
        self.spec, self.board = spec, board
        self.propagation = Propagation(board)
        self.widen = nn.Linear(spec.width + _FEATURES, 2 * spec.width, bias=False)
        self.narrow = nn.Linear(2 * spec.width, spec.width, bias=False)
        self.head = nn.Linear(spec.width, _OUTPUTS, bias=False)
        nn.init.zeros_(self.head.weight)
        self._precision = torch.float32

    def placed_on(self, device: torch.device) -> Self:
        """Only the cell works in bf16."""
        self._precision = torch.bfloat16 if has_fast_bf16(device) else torch.float32
        return super().placed_on(device)

    def hidden_matrices(self) -> list[Tensor]:
        return [self.widen.weight, self.narrow.weight]

    def trial_output(self) -> Tensor:
        return self.step(torch.ones(1, self.board.checks + self.board.n, device=self.device))[0].mean()

    def forward(self, planes: Tensor, actions: Tensor, *, with_chances: bool = False) -> Any:
        """The Q-values of those actions, and log chances (batch, 2, n) of no flip and of a flip."""
        value, answers = self._rounds(planes)
        q = value + F.logsigmoid(answers[-1].gather(0, actions[None])[0])
        of_flips = F.logsigmoid(answers).mean(0)
        return (q, torch.stack([of_flips - answers.mean(0), of_flips]).permute(2, 0, 1)) if with_chances else q

    def step(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        """All Q-values, and the log odds that each flip is needed."""
        value, answers = self._rounds(planes)
        return (value + F.logsigmoid(answers[-1])).T, answers[-1].T

    def _rounds(self, planes: Tensor) -> tuple[Tensor, Tensor]:
        """The states' values (shots,), and the last rounds' log odds (rounds, n, shots)."""
        graph = self.propagation
        events, made = planes.T.contiguous().float().split([self.board.checks, self.board.n])
        priors = beliefs = graph.priors.expand_as(made)
        messages = made.new_zeros(graph.edges, len(planes))
        defects, checks = (graph.at_components(own) for own in (graph.at_checks.transposed(events), messages + 1))
        fixed = torch.stack([priors / 3 + 1.3, made, defects / checks, 1 / checks, torch.ones_like(made)])
        fixed = fixed.flatten(1).to(self._precision)
        hidden = fixed.new_zeros(self.spec.width, made.numel())
        to_partners, answers = torch.zeros_like(made), []
        for to_come in reversed(range(self.spec.depth)):
            with torch.set_grad_enabled(torch.is_grad_enabled() and to_come < _LEARNED_ROUNDS):
                messages = graph.messages(beliefs, messages, events)
                heard = graph.at_components(messages)
                chances = torch.sigmoid(priors + heard + 2 * to_partners)
                # A partner that has been flipped counts as struck, but it is no reason to undo a flip.
                correlated = graph.correlated(chances.lerp(1 - chances, made)).lerp(priors, made)
                changing = torch.stack([heard / 4, (correlated - priors) / 2, 2 * torch.sigmoid(beliefs)])
                hidden, outputs = self._cell(hidden, fixed, changing.flatten(1).to(self._precision))
                shift, scale, to_answer, to_partners, share = outputs.unflatten(1, made.shape)
                beliefs = correlated + heard * (1 + scale) + 2 * shift
                if to_come < _JUDGED_ROUNDS:
                    answers.append(beliefs + 2 * to_answer)
        value = _VALUE_PER_COMPONENT * (share * (defects > 0)).sum(0) + _VALUE_PER_DEFECT * events.sum(0)
        return value, torch.stack(answers)

    def _cell(self, hidden: Tensor, *features: Tensor) -> tuple[Tensor, Tensor]:
        """Each is (numbers, components x shots)."""
        widen, narrow, head = (layer.weight.to(self._precision) for layer in (self.widen, self.narrow, self.head))
        hidden = F.hardtanh(torch.addmm(hidden, narrow, F.silu(widen @ torch.cat([hidden, *features])), beta=0.5))
        return hidden, (head @ hidden).float()
