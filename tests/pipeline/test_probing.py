import pytest

from toric_dist.api.config import Request
from toric_dist.api.tasks import task_for
from toric_dist.pipeline.probing import BackgroundProbe
from toric_dist.training.network import seeded


@pytest.mark.parametrize("preset", ["fast", "pure", "thesis"])
def test_a_probe_that_is_given_up_stops_inside_its_network(preset):
    task = task_for(Request(preset, flags={"d": 3, "probe_shots": 5000, "precision": "fp32"}).settings(), None)
    network = seeded(task.network)
    probe, finished = task.probe(network), []
    measure = probe.measure
    # One measurement of an untrained agent can end before anyone has looked whether to give it up.
    probe.measure = lambda: finished.append([measure() for _ in range(200)]) or {}
    background = BackgroundProbe(probe, network)
    assert background.measure_now(network.flat_weights(), 0.0, give_up=lambda: True) is None
    background.close()
    assert not finished
