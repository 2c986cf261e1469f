"""Long shots and streams, beside the same shots decoded whole."""

import functools
import gc
import re
import tracemalloc

import numpy as np
import pytest
import stim
from circuit_cases import INPUTS, failures, memory, shots_of, symptoms
from hypothesis import example, given
from hypothesis import strategies as st

import toric_dist
from toric_dist import CircuitDecoder, InputError
from toric_dist.api.choice import choose_model, pipeline_for
from toric_dist.circuits.decode.plan import whole
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.circuits.inputs.events import classes_of
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.solvers.weighing.confidence import any_of, either
from toric_dist.storage.shots.packing import packed
from toric_dist.support.words import as_words, stretches

LONG = memory(rounds=203, p=0.003)


def two_loops():
    """A memory whose noise changes half way, so that it has two REPEAT blocks."""
    first, second = memory(rounds=90, p=0.002), memory(rounds=77, p=0.004)
    [loop] = (k for k, item in enumerate(first) if isinstance(item, stim.CircuitRepeatBlock))
    return first[: loop + 1] + second[loop:]


def with_erasures():
    heralds = "".join(f"DETECTOR rec[-{k}]\n" for k in range(1, 6))
    checks = "".join(f"DETECTOR rec[-{k}] rec[-{k + 9}]\n" for k in range(1, 5))
    measure = "MPP(0.01) Z0*Z1 Z1*Z2 Z2*Z3 Z3*Z4\n"
    last = "".join(f"DETECTOR rec[-{k}] rec[-{k + 1}] rec[-{k + 5}]\n" for k in range(1, 5))
    body = f"HERALDED_ERASE(0.12) 0 1 2 3 4\n{heralds}X_ERROR(0.005) 0 1 2 3 4\n{measure}{checks}"
    return stim.Circuit(f"{measure}REPEAT 150 {{\n{body}}}\nM 0 1 2 3 4\n{last}OBSERVABLE_INCLUDE(0) rec[-1]")


def shuffled(circuit):
    model = circuit.detector_error_model(decompose_errors=True).flattened()
    order = np.random.default_rng(0).permutation(model.num_detectors)
    errors = "\n".join(str(line) for line in model if line.type == "error")
    return stim.DetectorErrorModel(re.sub(r"D(\d+)", lambda found: f"D{order[int(found[1])]}", errors))


@pytest.mark.parametrize(
    ("source", "shots"),
    [
        (LONG, 3000),
        (two_loops(), 3000),
        (with_erasures(), 3000),
        (shuffled(LONG), 2000),
        (toric_dist.stim_circuit(d=3, p=0.002, noise="circuit", rounds=70), 2000),
        (colour_memory(5, 70, 0.001), 500),
    ],
    ids=["surface", "two loops", "erasures", "shuffled", "torus", "colour"],
)
def test_windows_decide_as_the_whole_shot_does_and_their_confidence_covers_it(source, shots):
    choice = choose_model(None, source)
    assert len(choice.plan.spans) > 1
    events, flips = shots_of(source, shots)
    uncut = pipeline_for(whole(choice.problem), choice.scorer("cpu"), 0)(Shots.plain(as_words(packed(events))))
    windowed, truth = choice.engine(0, "cpu")(packed(events)), classes_of(packed(flips))
    lost, gained = (
        (one.classes != truth) & (other.classes == truth) for one, other in ((windowed, uncut), (uncut, windowed))
    )
    assert lost.sum() - gained.sum() <= 2.5 * (lost.sum() + gained.sum()) ** 0.5
    assert (windowed.classes != uncut.classes).mean() < 0.05
    assert 0.7 < windowed.failure_probabilities.sum() / uncut.failure_probabilities.sum() < 1.6


@pytest.mark.parametrize(
    ("source", "shots"), [(LONG, 300), (LONG, 200), (LONG, 1), (with_erasures(), 20), (memory(), 50)]
)
def test_a_stream_gives_the_same_however_it_is_pushed(source, shots):
    decoder, rng = CircuitDecoder.load(source), np.random.default_rng(0)
    events = shots_of(source, 300)[0]
    expected = decoder.decode_details(events)  # enough shots to go window by window
    for longest in (7, 700, 10**6):
        stream, first = decoder.stream(shots), 0
        while first < source.num_detectors:
            stream.push(events[:shots, first : (first := first + rng.integers(longest))])
        found = stream.finish()
        assert np.array_equal(found.observables, expected.observables[:shots])
        assert found.confidence == pytest.approx(expected.confidence[:shots], abs=1e-5)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=5), st.booleans())
@example([0.9, 0.1], True)
def test_windows_side_by_side_fail_as_they_do_one_after_another(failing, undo):
    in_turn = functools.reduce(lambda first, second: either(first, second, undo), failing)
    assert any_of(np.array(failing), undo) == pytest.approx(in_turn)


def test_loading_and_streaming_take_no_memory_in_proportion_to_the_rounds():
    def kept_and_peak(rounds, pushes):
        tracemalloc.start()
        stream = CircuitDecoder.load(memory(rounds=rounds, p=0.001)).stream()
        for _ in range(pushes):
            stream.push(np.zeros(4000, bool))
        gc.collect()
        sizes = np.array(tracemalloc.get_traced_memory())
        tracemalloc.stop()
        return sizes

    kept_and_peak(2000, 3)
    assert (kept_and_peak(10**9, 1500) < 1.2 * kept_and_peak(2000, 3)).all()


def test_a_logical_error_that_runs_along_time_gets_no_windows():
    chain = "error(0.1) D0 L0\nrepeat 400 {\nerror(0.1) D0 D1\nshift_detectors 1\n}\nerror(0.1) D0"
    assert CircuitDecoder.load(stim.DetectorErrorModel(chain)).decode_batch(np.eye(401)[[190, 210]]).tolist() == [
        [1],
        [0],
    ]


def along_time(step, flips):
    """A chain of errors from the first round to the last, each on `step` detectors of a round."""

    def pairs(*shifts):
        return " ".join(f"D{k + shift}" for shift in shifts for k in range(step))

    return stim.DetectorErrorModel(
        f"error(0.2) {pairs(0)} {flips}\nrepeat 399 {{\nerror(0.2) {pairs(0, step)}\nshift_detectors {step}\n}}\n"
        f"error(0.2) {pairs(0)}"
    )


@pytest.mark.parametrize(
    "model",
    [
        stim.DetectorErrorModel.from_file(INPUTS / "timelike.dem"),
        along_time(3, "L0"),
        # Each observable has a light logical operator of its own, but their sum has only the long one.
        stim.DetectorErrorModel(str(along_time(1, "L0")).replace("shift", "error(0.001) D0 D1 L0 L1\nshift")),
    ],
    ids=["many observables", "no edges", "a sum of observables"],
)
def test_windows_never_cut_a_logical_operator_that_runs_along_time(model):
    assert len(choose_model(None, model).plan.spans) == 1


def test_a_chain_along_time_is_decoded_without_fail():
    model = stim.DetectorErrorModel.from_file(INPUTS / "timelike.dem")
    events, flips = shots_of(model, 2000)
    assert failures(CircuitDecoder.load(model).decode_batch(events), flips) == 0


def nested(outer, inner, extra=""):
    """A repetition code whose loop holds a loop, and a round of stronger noise."""

    def round_(p):
        space = "".join(f"error({p}) {own}\n" for own in ("D0 L0", "D0 D1", "D1 D2", "D2 D3", "D3"))
        return space + "".join(f"error({p}) D{k} D{k + 4}\n" for k in range(4)) + f"{extra}\nshift_detectors 4\n"

    return stim.DetectorErrorModel(f"repeat {outer} {{\nrepeat {inner} {{\n{round_(0.01)}}}\n{round_(0.04)}}}")


@pytest.mark.parametrize("extra", ["", "error(1e-9) L0", "error(0.1)", "error(0.9) D1 D2"])
def test_nested_loops_and_errors_that_flip_no_detector_keep_the_folding(extra):
    assert choose_model(None, nested(10**5, 10**5, extra)).plan.model.detectors < 3000


@pytest.mark.parametrize(("outer", "inner"), [(1, 501), (7, 83), (91, 4)])  # 455 rounds flip the reference
def test_folded_loops_keep_each_errors_number_the_reference_syndrome_and_the_silent_errors(outer, inner):
    quiet, loud = (nested(outer, inner, f"error({p}) D0 D5 L0\nerror({q}) L0") for p, q in ((0.02, 0), (0.98, 1e-4)))
    assert choose_model(None, loud).plan.jumps
    events, rounds = shots_of(quiet, 40)[0], outer * (inner + 1)
    stated, table = symptoms(loud)
    reference = table[stated > 0.5].sum(axis=0) % 2
    plain = CircuitDecoder.load(quiet).decode_details(events)
    decoder = CircuitDecoder.load(loud)
    silent = (1 - (1 - 2e-4) ** rounds) / 2
    for found in (
        decoder.decode_details(events ^ reference[:-1]),
        CircuitDecoder.load(quiet).decode_details(events ^ reference[:-1], np.tile(stated, (40, 1))),
    ):
        assert np.array_equal(found.observables, plain.observables ^ reference[-1])
        assert found.confidence == pytest.approx(plain.confidence * (1 - 2 * silent) + silent, abs=2e-3)
    corrections = decoder.decode_to_errors(events ^ reference[:-1])
    assert np.array_equal(
        corrections.astype(np.float32) @ table % 2, np.hstack([events, plain.observables]) ^ reference
    )
    assert (corrections != (stated > 0.5)).mean() < 0.02


def test_bad_input_is_refused_and_leaves_the_stream_usable():
    decoder = CircuitDecoder.load(LONG)
    events = shots_of(LONG, 40)[0]
    stream = decoder.stream(shots=40)
    stream.push(events[:, :1000])
    for call, message in (
        (lambda: stream.push(events), "too many detectors"),
        (lambda: stream.push(events[:3, 1000:]), r"a stream of 40 shots takes \(40, k\)"),
        (lambda: stream.push(2 * events[:, 1000:]), "only 0 and 1"),
        (stream.finish, "has 1,000 of the circuit's 1,624 detectors"),
        (lambda: decoder.stream(shots=0), "shots"),
    ):
        with pytest.raises(InputError, match=message):
            call()
    stream.push(events[:, 1000:])
    assert failures(stream.finish().observables, decoder.decode_batch(events)) == 0
    with pytest.raises(InputError, match="has finished"):
        stream.push(events[:, :0])


def test_a_long_shot_that_no_error_explains_is_refused_by_its_number():
    circuit = toric_dist.stim_circuit(d=3, p=0.01, noise="phenomenological", rounds=200)
    events = shots_of(circuit, 3)[0]
    events[2, 0] ^= True
    with pytest.raises(InputError, match="shot 2: no error explains it"):
        CircuitDecoder.load(circuit).decode_batch(events)


@given(st.integers(0, 200), st.integers(1, 150), st.integers(0, 70))
def test_stretches_are_slices(first, length, stride):
    bits = np.random.default_rng(first).random((2, first + length + 2 * stride)) < 0.5
    expected = [as_words(packed(bits[:, start : start + length])) for start in first + stride * np.arange(3)]
    assert np.array_equal(stretches(as_words(packed(bits)), first, length, stride, 3), expected)
