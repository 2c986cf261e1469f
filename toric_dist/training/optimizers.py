"""The optimizers of one network, with their state as plain arrays."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import torch

from toric_dist.support.arrays import Array
from toric_dist.training.muon import BatchedMuon
from toric_dist.training.network import Network
from toric_dist.training.settings import RunSettings

_MUON_RATE = 5.0  # Muon's step is orthonormal rather than of unit entries, so it takes a larger rate than Adam's


class Optimizers:
    def __init__(self, settings: RunSettings, network: Network) -> None:
        self._all: dict[str, torch.optim.Optimizer]
        if settings.optimizer == "muon":
            matrices = network.hidden_matrices()
            rest = [p for p in network.parameters() if not any(p is matrix for matrix in matrices)]
            self._all = {
                "muon": BatchedMuon(matrices, weight_decay=0.02),
                "adam": torch.optim.Adam(rest, fused=True),
            }
        elif settings.optimizer == "rmsprop":
            self._all = {"rmsprop": torch.optim.RMSprop(network.parameters())}
        else:
            self._all = {"adam": torch.optim.Adam(network.parameters(), fused=True)}

    def step(self, learning_rate: float) -> None:
        for name, optimizer in self._all.items():
            optimizer.param_groups[0]["lr"] = learning_rate * (_MUON_RATE if name == "muon" else 1)
            with _without_denormals():
                optimizer.step()
            optimizer.zero_grad()

    def state(self) -> dict[str, Array]:
        return {
            f"{name}/{index}/{key}": tensor.cpu().contiguous().numpy()
            for name, optimizer in self._all.items()
            for index, moments in optimizer.state_dict()["state"].items()
            for key, tensor in moments.items()
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        for name, optimizer in self._all.items():
            saved = optimizer.state_dict()
            for path, array in state.items():
                if path.startswith(f"{name}/"):
                    _, index, key = path.split("/")
                    moment = torch.from_numpy(array)
                    parameter = optimizer.param_groups[0]["params"][int(index)]
                    if moment.ndim:  # the fused kernel takes a moment to be laid out as its parameter is
                        moment = torch.empty_like(parameter).copy_(moment)
                    saved["state"].setdefault(int(index), {})[key] = moment
            optimizer.load_state_dict(saved)


@contextmanager
def _without_denormals() -> Iterator[None]:
    """The moments of a dead unit's weights decay into denormals and stay there, where many CPUs are far slower."""
    flushed_before = sys.float_info.min / 2 == 0
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(flushed_before)
