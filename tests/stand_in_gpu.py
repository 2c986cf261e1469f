"""A device that computes on the CPU, refuses to mix with it, and counts what crosses. It is for the whole process."""

from collections import Counter
from contextlib import contextmanager, nullcontext

import torch
from torch.utils._pytree import tree_leaves, tree_map
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend(rename="standin")
torch.standin.get_amp_supported_dtype = lambda: [torch.bfloat16]
DEVICE = torch.device("standin", 0)
TRAFFIC = Counter()
aten = torch.ops.aten
WAITS = (aten._local_scalar_dense.default, aten.nonzero.default, aten.masked_select.default, aten._unique2.default)


class Graph:
    """As a CUDA graph, it runs the same operations on the same memory, with the numbers that they had at first."""

    capturing = None

    @contextmanager
    def capture(self, **_):
        Graph.capturing = self.calls = []
        yield
        Graph.capturing, self.has_just_run = None, True

    @torch.no_grad()
    def replay(self):
        TRAFFIC["replays"] += 1
        for operation, arguments, options, result in () if self.has_just_run else self.calls:
            if not operation.is_view:
                for kept, new in zip(tree_leaves(result), tree_leaves(operation(*arguments, **options)), strict=True):
                    if kept is not new:
                        kept.copy_(new)
        self.has_just_run = False


torch.cuda.CUDAGraph, torch.cuda.graph = Graph, Graph.capture
torch.cuda.Stream = torch.cuda.stream = torch.cuda.device = torch.cuda.synchronize = nullcontext


class OnDevice(torch.Tensor):
    @staticmethod
    def __new__(cls, inner):
        layout = {"strides": inner.stride(), "storage_offset": inner.storage_offset(), "dtype": inner.dtype}
        tensor = torch.Tensor._make_wrapper_subclass(cls, inner.shape, device=DEVICE, **layout)
        tensor.inner = inner
        return tensor

    __torch_function__ = torch._C._disabled_torch_function_impl

    @classmethod
    def __torch_dispatch__(cls, operation, types, arguments=(), options=None):
        options = dict(options or {})
        on_host = [each for each in tree_leaves((arguments, options)) if type(each) is torch.Tensor and each.ndim]
        leaves = options.get("device") == torch.device("cpu") and options.pop("device")
        if operation is aten.copy_.default and on_host:
            TRAFFIC["uploads" if on_host[0] is arguments[1] else "waits"] += 1
        elif on_host:
            raise RuntimeError(f"{operation} mixes the device with the CPU")
        masks = operation is aten.index.Tensor and any(k is not None and k.dtype == torch.bool for k in arguments[1])
        TRAFFIC["waits"] += bool(leaves or masks or operation in WAITS)
        options.pop("device", None)
        unwrapped, options = tree_map(lambda x: x.inner if isinstance(x, cls) else x, (arguments, options))
        result = operation(*unwrapped, **options)
        if Graph.capturing is not None:
            assert not any([leaves, masks, on_host, operation in WAITS]), f"{operation} cannot be captured"
            Graph.capturing.append((operation, unwrapped, options, result))
        if operation._schema.is_mutable and result is not None and result is unwrapped[0]:
            return arguments[0]
        return result if leaves else tree_map(lambda x: cls(x) if isinstance(x, torch.Tensor) else x, result)


LIBRARY = torch.library.Library("aten", "IMPL")
for name, make in {"empty.memory_format": torch.empty, "empty_strided": torch.empty_strided}.items():
    LIBRARY.impl(name, lambda *sizes, dtype=None, make=make, **_: OnDevice(make(*sizes, dtype=dtype)), "PrivateUse1")
