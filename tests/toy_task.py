import numpy as np
import torch

from toric_dist.training.messages import Field
from toric_dist.training.network import Network
from toric_dist.training.task import Batcher, Collector, Losses, Task

SLOPES = np.array([2.0, -3.0, 0.5], np.float32)


def toy_task(settings, run):
    return Regression(settings.batch_size)


class Line(Network, torch.nn.Linear):
    pass


class Points(Collector, Batcher):
    def __init__(self, rng):
        self.rng = rng

    def step(self, progress):
        return self.rng.standard_normal((10, 3), np.float32).view(Regression.record)[:, 0], np.ones(10)

    def examples(self, records):
        return {"x": records["x"], "y": records["x"] @ SLOPES}


class Regression(Task):
    record = np.dtype([("x", np.float32, (3,))])

    def __init__(self, batch):
        self.examples = {"x": Field((batch, 3), np.float32), "y": Field((batch,), np.float32)}

    def network(self):
        return Line(3, 1, bias=False)

    def collector(self, policy, seat, rng):
        return Points(rng)

    def batcher(self, snapshots, rng):
        return Points(rng)

    def save_model(self, path, network, history):
        path.write_bytes(network.flat_weights().tobytes())

    def read_weights(self, path):
        return np.frombuffer(path.read_bytes(), np.float32)

    def loss(self, network, examples):
        errors = network(examples["x"])[:, 0] - examples["y"]
        return Losses(errors**2, priorities=errors.abs(), q=errors)
