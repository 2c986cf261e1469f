import pickle
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import torch
from processes import PLAIN

from toric_dist import Decoder, InputError
from toric_dist.storage.model_file import VERSION
from toric_dist.toric.networks.build import build_network
from toric_dist.toric.networks.model_file import Model, load_model, save_model
from toric_dist.toric.networks.spec import NetworkSpec

PATH = Path("model.safetensors")


@pytest.fixture
def saved():
    network = build_network(
        NetworkSpec(d=4, width=6, depth=2, inputs="beliefs", noise="biased:0.6", prior=0.07, **PLAIN), seed=3
    )
    save_model(PATH, Model(network, {"note": 1}))
    return network


def test_the_file_alone_rebuilds_the_network(saved):
    loaded = load_model(PATH)
    assert (loaded.network.spec, loaded.history) == (saved.spec, {"note": 1})
    assert np.array_equal(loaded.network.flat_weights(), saved.flat_weights())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: b"", "damaged"),
        (lambda data: data[:50], "damaged"),
        (lambda data: data[:-9], "damaged"),
        (lambda data: data[:-1] + bytes([data[-1] ^ 1]), "damaged.*checksum"),
        (lambda data: data.replace(b'width\\": 6', b'width\\": 9'), "damaged.*do not fit"),
        (lambda data: data.replace(b'"format_version":"%d"' % VERSION, b'"format_version":"9"'), "newer"),
        (lambda data: safetensors.numpy.save({"w": np.zeros(2)}), "not a toric-dist model"),
        (lambda data: b"a plain text file\n", "not a toric-dist model"),
        (lambda data: pickle.dumps({"some": "weights"}), "import-weights"),
    ],
)
def test_a_damaged_foreign_or_newer_file_is_told_apart(saved, change, message):
    PATH.write_bytes(change(PATH.read_bytes()))
    with pytest.raises(InputError, match=message):
        load_model(PATH)


def thesis_state(d):
    network = build_network(NetworkSpec(d=d, network="nn11", inputs="syndrome", **PLAIN), seed=5)
    layers = {f"conv{k + 1}": network.body[2 * k] for k in range(11)} | {"linear1": network.head}
    return network, {
        f"{name}.{kind}": value for name, layer in layers.items() for kind, value in layer.state_dict().items()
    }


def test_imported_weights_keep_their_values_and_their_d(cli):
    network, state = thesis_state(7)
    torch.save(state, "theirs.pt")
    assert cli("import-weights", "theirs.pt", "--out", PATH)[0] == 0
    assert np.array_equal(load_model(PATH).network.flat_weights(), network.flat_weights())
    with pytest.raises(InputError, match="tied to d=7 and cannot be used at d=5"):
        Decoder.load(PATH, d=5)


def test_weights_are_found_inside_a_training_checkpoint_and_a_pickled_module_is_explained(cli):
    network, state = thesis_state(3)
    target = {name: 0 * value for name, value in state.items()}
    torch.save(
        {"epoch": 3, "target_net": target, "model_state_dict": {f"module.{k}": v for k, v in state.items()}}, "a.pt"
    )
    assert cli("import-weights", "a.pt", "--out", PATH)[0] == 0
    assert np.array_equal(load_model(PATH).network.flat_weights(), network.flat_weights())
    torch.save(torch.nn.Linear(1, 1), "b.pt")
    assert "torch.save(model.state_dict()" in cli("import-weights", "b.pt", "--out", "other")[2]


class Touches:
    def __reduce__(self):
        return Path.touch, (Path("touched"),)


def test_importing_runs_nothing_from_the_file(cli):
    torch.save({"conv1.weight": Touches()}, "theirs.pt")
    code, _, err = cli("import-weights", "theirs.pt", "--out", PATH)
    assert (code, Path("touched").exists(), PATH.exists()) == (2, False, False)
    assert "not a plain PyTorch state dict" in err
