import numpy as np
import torch

import toric_dist

SLOPES = np.array([2.0, -3.0, 0.5], np.float32)


class Regression(toric_dist.Task):
    record = np.dtype([("x", np.float32, (3,)), ("y", np.float32)])
    steps = 0

    def network(self):
        return torch.nn.Linear(3, 1, bias=False)

    def act(self, network, rng, progress):
        self.steps += 1
        x = rng.standard_normal((10, 3)) + self.steps % 3
        return {"x": x, "y": x @ SLOPES}

    def loss(self, network, examples):
        return (network(examples["x"])[:, 0] - examples["y"]) ** 2

    def shots(self, count, rng):
        x = rng.standard_normal((count, 3), np.float32)
        return x, x @ SLOPES > 0

    def decode(self, network, seen):
        return network(seen)[:, 0] > 0

    def state(self):
        return {"steps": np.array([self.steps])}

    def restore(self, state):
        [self.steps] = state["steps"]
