"""An update as one CUDA graph. Dispatching its hundreds of small operations takes far longer than running them."""

from collections.abc import Callable

import torch
from torch import Tensor

_WARM_UP = 3  # calls, in which torch chooses its kernels and the optimizers allocate their state


class Replayed:
    """Calls `function` until it is warm, and from then on replays the kernels of one call.

    So the function must read the same tensors every time, take no number from the host, and never wait for the device.
    Its result lies in the same tensor every time.
    """

    def __init__(self, function: Callable[[], Tensor], device: torch.device) -> None:
        self._function, self._device = function, device
        self._stream = torch.cuda.Stream(device)
        self._calls = 0
        self._captured: tuple[torch.cuda.CUDAGraph, Tensor] | None = None

    def __call__(self) -> Tensor:
        self._calls += 1
        with torch.cuda.device(self._device):
            if self._calls <= _WARM_UP:
                return self._aside()
            if self._captured is None:
                graph = torch.cuda.CUDAGraph()
                # Other threads, such as a serial run's probe, may go on using the device.
                with torch.cuda.graph(graph, stream=self._stream, capture_error_mode="thread_local"):
                    self._captured = graph, self._function()
            graph, result = self._captured
            graph.replay()
            return result

    def _aside(self) -> Tensor:
        """On the stream that will be captured, as torch asks."""
        torch.cuda.synchronize()
        with torch.cuda.stream(self._stream):
            result = self._function()
        torch.cuda.synchronize()
        return result
