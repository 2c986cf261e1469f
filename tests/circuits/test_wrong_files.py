"""Files that are not what the user takes them for, and honest ones that must pass in silence."""

import gzip
import importlib
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import reference
import scipy.sparse
import stim
from circuit_cases import INPUTS, half_paths, memory, shots_of, symptoms
from hypothesis import given
from hypothesis import strategies as st
from leaky_device import leaky_shots

import toric_dist
from toric_dist import CircuitDecoder, InputError, ToricDistError
from toric_dist.api.choice import choose_model
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.storage.shots.packing import packed, unpacked

MEMORY = INPUTS / "memory.stim"


@pytest.mark.parametrize(
    ("shots", "cause"), [("raw_measurements.b8", "--measurements"), ("nine_rounds.b8", "more rounds")]
)
def test_a_file_whose_size_divides_by_chance_is_refused_before_any_output(shots, cause, cli):
    code, out, err = cli("decode", "--circuit", MEMORY, "--in", INPUTS / shots)
    assert (code, out, cause in err, shots in err) == (2, "", True, True), err


def test_appended_observables_that_happen_to_fit_without_them_are_pointed_out(cli):
    _, out, err = cli("decode", "--circuit", INPUTS / "quiet.stim", "--in", INPUTS / "quiet_appended.b8")
    assert (len(out.split()), "--appended" in err) == (300, True)


def wrong_shots(kind, d):
    circuit, events = memory(d=d, rounds=d, p=0.003), lambda source, shots=8000: shots_of(source, shots)[0]
    width = circuit.num_detectors
    return circuit, {
        "other basis": lambda: events(memory("surface_code:rotated_memory_x", d, d, 0.003)),
        "more rounds": lambda: events(memory(d=d, rounds=2 * d, p=0.003), 4000).reshape(-1, width),
        "big-endian": lambda: unpacked(np.packbits(events(circuit), axis=1), width),
        "--measurements": lambda: circuit.compile_sampler(seed=0).sample(500)[:, :width],
        "smaller circuit": lambda: np.pad(events(memory(d=d, rounds=max(2, d - 2)), 600), ((0, 0), (0, width)))[
            :, :width
        ],
        "numbered in another way": lambda: np.random.default_rng(0).permutation(events(circuit, 2000), axis=1),
    }[kind]()


@pytest.mark.parametrize("d", [3, 5])
@pytest.mark.parametrize(
    "cause",
    ["other basis", "more rounds", "big-endian", "--measurements", "smaller circuit", "numbered in another way"],
)
def test_wrong_shots_are_refused_with_their_likely_cause_everywhere_unless_unchecked(cause, d, cli):
    circuit, events = wrong_shots(cause, d)
    circuit.to_file("circuit.stim")
    packed(events).tofile("events.b8")
    command = ("decode", "--circuit", "circuit.stim", "--in", "events.b8", "--out", "flips.01")
    for words in (command, ("train", "--circuit", "circuit.stim", "--recorded", "events.b8")):
        code, _, err = cli(*words)
        assert (code, cause in err, len(list(Path().iterdir()))) == (2, True, 2), err
    decoder = CircuitDecoder.load(circuit)
    for call in (decoder.decode_batch, decoder.decode_to_errors, decoder.stream(len(events)).push):
        with pytest.raises(InputError, match=cause):
            call(events)
    assert len(decoder.decode_batch(events[:20])) == 20, "a few shots show nothing"
    if d == 3:
        assert cli(*command, "--unchecked")[0] == 0
        assert np.array_equal(
            np.loadtxt("flips.01"), CircuitDecoder.load(circuit, unchecked=True).decode_batch(events)[:, 0]
        )


def test_wrong_shots_late_in_a_file_are_refused_too():
    circuit, wrong = memory(), shots_of(memory("surface_code:rotated_memory_x"), 40_000)[0]
    with pytest.raises(InputError, match="other basis"):
        CircuitDecoder.load(circuit).decode_batch(np.vstack([shots_of(circuit, 60_000)[0], wrong]))


@pytest.mark.parametrize("kind", ["plaquettes first", "shuffled"])
def test_a_toric_code_that_is_numbered_differently_is_refused_until_its_checks_are_given(kind, cli):
    rng = np.random.default_rng(0)
    ours = reference.syndromes(reference.random_errors(5, 0.1, 1000))
    order = (
        np.roll(np.arange(50), 25)
        if kind == "plaquettes first"
        else np.append(rng.permutation(25), 25 + rng.permutation(25))
    )
    np.save("theirs.npy", ours[:, order])
    code, _, err = cli("decode", "--d", 5, "--in", "theirs.npy")
    assert (code, "give its check matrices" in err) == (2, True)
    decoders = toric_dist.Decoder.load(d=5), CircuitDecoder.load(toric_dist.stim_circuit(d=5, p=0.1))
    for decoder in decoders:
        with pytest.raises(InputError, match="numbered in another way"):
            decoder.decode_batch(ours[:, order])
    checks = scipy.sparse.vstack(decoders[0].matrices[:2]).tocsr()[order]
    assert (
        len(toric_dist.Decoder.from_checks(x_checks=checks[:25], z_checks=checks[25:]).decode_batch(ours[:, order]))
        == 1000
    )
    assert len(toric_dist.Decoder.load(d=5, unchecked=True).decode_batch(ours[:, order])) == 1000


@given(st.integers(0, 10**6), st.sampled_from([40, 300, 5000]))
def test_a_device_like_sycamore_is_never_refused(seed, shots):
    """It is noisier than its circuit and uneven, and has leakage, crosstalk, drift and bursts."""
    rng = np.random.default_rng(seed)
    lines = str(memory(d=3, rounds=5, p=0.003 * rng.uniform(0.3, 3)).flattened()).splitlines()
    uneven = [
        re.sub(r"(?<=[12R]\()0\.\d+", lambda p: f"{float(p[0]) * rng.uniform(0.2, 3):.6f}", line) for line in lines
    ]
    device = stim.Circuit("\n".join(uneven).replace("TICK", "E(0.004) X1 X17\nTICK"))
    events = leaky_shots(device, shots, leak=rng.uniform(0, 0.003), seed=seed)[0]
    events[shots // 2 :] ^= shots_of(device, shots - shots // 2, seed)[0]
    events[:: rng.integers(30, 300)] = shots_of(memory(d=3, rounds=5, p=0.1), 1, seed)[0]
    assert _LAYOUT.doubt(packed(events)) is None


_LAYOUT = choose_model(None, memory(d=3, rounds=5, p=0.003)).layout


def chosen_faults(model):
    table, rng = symptoms(model)[1][:, :-1], np.random.default_rng(0)
    sampled = shots_of(model, 3000)[0]
    return {
        "every fault": table,
        "every fault, and none": np.vstack([table, 0 * table]),
        "pairs": table[rng.integers(len(table), size=20_000)] ^ table[rng.integers(len(table), size=20_000)],
        "one fault with every other": table ^ table[7],
        "one fault, often": np.tile(table[7], (500, 1)),
        "a few, in turns": np.tile(table[rng.integers(len(table), size=5)], (500, 1)),
        "half paths": half_paths(model, 2, 4000, rng)[0],
        "a sample, tiled": np.tile(sampled[:40], (100, 1)),
        "a sample, sorted": sampled[np.lexsort(sampled.T)],
        "a sample's distinct shots": np.unique(sampled, axis=0),
        "a sample's heaviest": sampled[np.argsort(-sampled.sum(axis=1))[:300]],
    }


@pytest.mark.parametrize("code", ["surface_code:rotated_memory_z", "repetition_code:memory"])
def test_batches_of_chosen_faults_decode(code):
    model = memory(code, d=5, rounds=3).detector_error_model(decompose_errors=True)
    decoder = CircuitDecoder.load(model)
    for name, events in chosen_faults(model).items():
        assert len(decoder.decode_batch(events)) == len(events), name


def test_a_list_of_all_syndromes_decodes_though_its_checks_are_redundant():
    checks = np.vstack([np.eye(9, dtype=int), np.random.default_rng(0).integers(2, size=(7, 9))])
    errors = np.arange(512)[:, None] >> np.arange(9) & 1
    lines = (f"error(0.01) {' '.join(f'D{k}' for k in np.flatnonzero(own))} L0" for own in checks.T)
    decoder = CircuitDecoder.load(stim.DetectorErrorModel("\n".join(lines)))
    assert (decoder.decode_batch(errors @ checks.T % 2)[:, 0] == errors.sum(axis=1) % 2).all()


@pytest.mark.parametrize("factor", [1 / 3, 1, 3])
@pytest.mark.parametrize(
    "make",
    [lambda k: memory(p=0.01 * k), lambda k: memory(d=5, p=0.0005 * k), lambda k: colour_memory(5, 2, 0.001 * k)],
)
def test_honest_files_pass_in_silence_though_the_noise_is_misstated(make, factor, cli):
    make(1).to_file("circuit.stim")
    events, flips = shots_of(make(factor), 3000)
    packed(events).tofile("events.b8")
    np.save("flips.npy", flips)
    files = ("--recorded", "events.b8", "--recorded-obs", "flips.npy")
    code, _, err = cli("eval", "--circuit", "circuit.stim", *files, "--decoders", "control", "--shots", 10)
    assert (code, "warning" in err) == (0, False), err


@pytest.mark.parametrize("command", ["eval", "train"])
@pytest.mark.parametrize(
    ("flips", "message"), [("flips_of_other_shots.01", "unrelated"), ("flips_inverted.01", "inverted:")]
)
def test_flips_that_are_not_the_events_own_are_refused(command, flips, message, cli):
    code, _, err = cli(
        command, "--circuit", MEMORY, "--recorded", INPUTS / "events.b8", "--recorded-obs", INPUTS / flips
    )
    assert (code, message in err, list(Path().iterdir())) == (2, True, [])


def test_gzip_hits_and_remarks_read_like_the_plain_files(cli):
    events, flips = shots_of(stim.Circuit.from_file(MEMORY), 200)
    events[:2] = False  # in hits, empty lines before the format shows itself
    expected = "".join(f"{flip}\n" for flip in CircuitDecoder.load(MEMORY).decode_batch(events)[:, 0])
    Path("circuit.gz").write_bytes(gzip.compress(MEMORY.read_bytes()))
    Path("events.b8").write_bytes(gzip.compress(packed(events).tobytes()))
    for kind in ("01", "hits", "dets"):
        stim.write_shot_data_file(data=events, path=f"{kind}.txt", format=kind, num_detectors=24)
        lines = Path(f"{kind}.txt").read_text().splitlines()
        Path(f"events.{kind}").write_text("".join(f"{line}{' # shot 1' * bool(line)}\n" for line in lines))
    stim.write_shot_data_file(data=np.hstack([events, flips]), path="both.hits", format="hits", num_measurements=25)
    for source in ("events.b8", "events.01", "events.hits", "events.dets", "hits.txt", "both.hits --appended"):
        assert cli("decode", "--circuit", "circuit.gz", "--in", *source.split())[:2] == (0, expected), source
    assert "--appended" in cli("decode", "--circuit", MEMORY, "--in", "both.hits")[2]


def test_a_compressed_circuit_is_held_to_the_limit_on_its_unpacked_size(monkeypatch):
    monkeypatch.setattr("toric_dist.circuits.model.source.MAX_FILE_CHARACTERS", 1 << 24)
    Path("bomb.dem.gz").write_bytes(gzip.compress(b"\n" * (1 << 25), 1))
    with pytest.raises(InputError, match="the limit for a circuit"):
        CircuitDecoder.load("bomb.dem.gz")


def test_without_noise_no_flips_are_predicted():
    ideal = memory().without_noise()
    compiled = toric_dist.sinter_decoders()["toric-dist"].compile_decoder_for_dem(dem=ideal.detector_error_model())
    assert (
        compiled.decode_shots_bit_packed(bit_packed_detection_event_data=np.zeros((4, 3), np.uint8)).tolist()
        == [[0]] * 4
    )


def test_every_error_of_ours_pickles():
    from toric_dist.circuits.model.closure import InexplicableError

    for module in ("pipeline.child", "training.learner"):  # which have errors of their own
        importlib.import_module(f"toric_dist.{module}")
    kinds = [ToricDistError]
    for kind in kinds:
        kinds += kind.__subclasses__()
        error = kind(3, "a cause") if kind is InexplicableError else kind("a cause")
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy)) == (kind, str(error))
    assert len(kinds) >= 7


def test_a_results_file_knows_the_version_of_stim_that_drew_its_shots(capsys):
    def evaluate(shots):
        toric_dist.evaluate(circuit=MEMORY, decoders=["matching"], shots=shots, csv="results.csv")
        return capsys.readouterr().err

    assert "warning" not in evaluate(100) + evaluate(200)
    Path("results.csv").write_text(Path("results.csv").read_text().replace(stim.__version__, "1.2.3"))
    assert "drawn by stim 1.2.3" in evaluate(300)
