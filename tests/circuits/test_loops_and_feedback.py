from pathlib import Path

import numpy as np
import pytest
import stim

import toric_dist

NESTED = "repeat 1 {\n" * 3000 + "error(0.1) D0 L0\n" + "}\n" * 3000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("error(0.1) D0 L0\nrepeat 0 {\nerror(0.1) D0\nshift_detectors 1\n}", "repeats 0 times"),
        (NESTED, "nested 3,000 deep; the limit is 64"),
        ("REPEAT 1 {\n" * 3000 + "M(0.1) 0\nDETECTOR rec[-1]\n" + "}\n" * 3000, "nested 3,000 deep"),
    ],
    ids=["no repeats", "a nested model", "a nested circuit"],
)
def test_unsound_blocks_are_refused_in_a_file_and_in_an_object(text, message):
    Path("code").write_text(text)
    for source in ("code", (stim.DetectorErrorModel if "error" in text else stim.Circuit)(text)):
        with pytest.raises(toric_dist.InputError, match=message):
            toric_dist.CircuitDecoder.load(circuit=source)


def test_blocks_at_the_limit_decode_and_braces_in_comments_and_tags_do_not_count():
    text = "repeat 1 { # { repeat 0 {\n" * 64 + "error[{](0.1) D0 L0\n" + "}\n" * 64
    Path("code.dem").write_text(text)
    assert toric_dist.CircuitDecoder.load("code.dem").decode([1]).tolist() == [1]


def test_a_loop_that_stim_cannot_analyse_is_flattened():
    circuit = stim.Circuit("""
        E(0.1) X0\nREPEAT 2 {\nELSE_CORRELATED_ERROR(0.1) X1\n}\nM 0 1
        DETECTOR rec[-1]\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]""")
    with pytest.raises(ValueError, match="ELSE_CORRELATED_ERROR"):
        circuit.detector_error_model(approximate_disjoint_errors=True)
    assert toric_dist.CircuitDecoder.load(circuit).decode_batch([[1, 0], [0, 1]]).tolist() == [[1], [0]]


def repetition(*, feedback):
    """Its ancillas are reset by feedback."""
    reset = "CX rec[-2] 1 rec[-1] 3" * feedback
    each = f"X_ERROR(0.04) 0 2 4\nCX 0 1 2 3\nCX 2 1 4 3\nM(0.01) 1 3\n{reset}\n"
    later = f"REPEAT 4 {{\n{each}DETECTOR rec[-1] rec[-3]\nDETECTOR rec[-2] rec[-4]\n}}\n"
    last = "M 0 2 4\nDETECTOR rec[-1] rec[-2] rec[-4]\nDETECTOR rec[-2] rec[-3] rec[-5]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    return stim.Circuit(f"{each}DETECTOR rec[-1]\nDETECTOR rec[-2]\n{later}{last}")


@pytest.mark.parametrize("applied", [False, True])
def test_measurements_are_read_as_the_device_ran_and_the_other_reading_is_refused(cli, applied):
    circuit = repetition(feedback=True)
    circuit.to_file("code.stim")
    results = repetition(feedback=applied).compile_sampler(seed=0).sample(2000)
    np.save("results.npy", results)
    right, wrong = (["--ran-without-feedback"] * own for own in (not applied, applied))
    advice = f"{'leave out' if applied else 'add'} --ran-without-feedback"
    files = ("--circuit", "code.stim", "--measurements", "results.npy")
    outputs = (cli("decode", *files, *flags)[1] for flags in (right, [*wrong, "--unchecked"]))
    good, bad = (np.array(out.split(), int) != results[:, -1] for out in outputs)
    assert good.sum() < bad.sum()
    decoder = toric_dist.CircuitDecoder.load(circuit)
    with pytest.raises(toric_dist.InputError, match=advice):
        decoder.decode_measurements(results, ran_without_feedback=applied)
    decoded = decoder.decode_measurements(results, ran_without_feedback=not applied)
    assert np.array_equal(decoded.observables[:, 0] != results[:, -1], good)
    assert f" {good.sum()} " in cli("eval", *files, *right, "--decoders", "model")[1]
    for command in ("decode", "eval", "train"):
        code, _, err = cli(command, *files, *wrong)
        assert (code, advice in err) == (2, True)
