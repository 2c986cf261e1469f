"""Batches on their way to the learner's device."""

import numpy as np
import torch
from torch import Tensor

from toric_dist.training.messages import Layout, Message

_ALIGNMENT = 256  # bytes; what CUDA's own allocations keep to


class Uploader:
    """Moves a whole batch in one copy from pinned memory, which the host does not wait for.

    Both buffers are reused, so a CUDA graph finds every batch in one place. That is safe because each update ends by
    waiting for its priorities.
    """

    def __init__(self, layout: Layout, device: torch.device) -> None:
        self._layout = layout
        self._device = device
        self._spans: dict[str, slice] = {}
        size = 0
        for name, field in layout.items():
            self._spans[name] = slice(size, size + field.nbytes)
            size += field.nbytes + -field.nbytes % _ALIGNMENT
        if device.type != "cpu":
            self._staging = pinned_bytes(size)
            self._uploaded = torch.empty(size, dtype=torch.uint8, device=device)

    def __call__(self, batch: Message) -> dict[str, Tensor]:
        on_host = {name: torch.from_numpy(batch[name]) for name in self._layout}
        if self._device.type == "cpu":
            return on_host
        for name, span in self._spans.items():
            self._staging.numpy()[span] = batch[name].reshape(-1).view(np.uint8)
        uploaded = self._uploaded.copy_(self._staging, non_blocking=True)
        return {name: uploaded[self._spans[name]].view(like.dtype).view(like.shape) for name, like in on_host.items()}


def pinned_bytes(size: int) -> Tensor:
    return torch.empty(size, dtype=torch.uint8, pin_memory=True)
