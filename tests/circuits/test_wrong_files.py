"""Files that are not what the user takes them for, and honest ones that must pass in silence."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest
import stim
from circuit_cases import INPUTS, memory, shots_of

import toric_dist
from toric_dist import CircuitDecoder, InputError, ToricDistError
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.storage.shots.packing import packed

MEMORY = INPUTS / "memory.stim"


@pytest.mark.parametrize(
    ("circuit", "shots", "count", "advice"),
    [
        ("memory.stim", "raw_measurements.b8", 5000, "--measurements"),
        ("memory.stim", "nine_rounds.b8", 9000, "another circuit's"),
        ("quiet.stim", "quiet_appended.b8", 300, "--appended"),
    ],
)
def test_a_file_whose_size_divides_by_chance_draws_a_warning(circuit, shots, count, advice, cli):
    _, out, err = cli("decode", "--circuit", INPUTS / circuit, "--in", INPUTS / shots)
    assert (len(out.split()), "warning" in err, advice in err) == (count, True, True)


@pytest.mark.parametrize("kind", ["other basis", "high bit first", "raw"])
def test_other_kinds_of_wrong_file_draw_a_warning(kind, cli):
    circuit = memory(d=5, rounds=5, p=0.003)
    circuit.to_file("circuit.stim")
    rows = {
        "other basis": packed(shots_of(memory("surface_code:rotated_memory_x", 5, 5, 0.003), 8000)[0]),
        "high bit first": np.packbits(shots_of(circuit, 8000)[0], axis=1),
        "raw": packed(circuit.compile_sampler(seed=0).sample(500)[:, :120]),
    }
    rows[kind].tofile("events.b8")
    assert "warning" in cli("decode", "--circuit", "circuit.stim", "--in", "events.b8")[2]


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
