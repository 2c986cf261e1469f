"""The memory of any CSS code, beside stim's analysis and ldpc's ranks."""

import json
from pathlib import Path

import numpy as np
import pytest
import stim
from css_cases import HAMMING, random_checks, saved, surface
from hypothesis import given
from hypothesis import strategies as st
from ldpc import mod2
from reference import ROOT

import toric_dist
from toric_dist.circuits.css.code import CssCode
from toric_dist.circuits.css.memory import css_memory
from toric_dist.circuits.css.noise import noise_of
from toric_dist.circuits.css.schedule import colouring, depth_of, layers_of, schedule_from
from toric_dist.support.errors import InputError

SEEDS = st.integers(0, 10**6)


def memory_of(code, schedule, basis="Z", noise="uniform", rounds=2):
    return css_memory(code, schedule, noise_of(code, noise, None), basis, rounds)


@given(SEEDS)
def test_the_logical_operators_are_a_full_set(seed):
    hx, hz = random_checks(seed)
    logicals, count = CssCode(hx, hz).logicals, hx.shape[1] - mod2.rank(hx) - mod2.rank(hz)
    assert not (hz @ logicals["X"].T % 2).any()
    assert not (hx @ logicals["Z"].T % 2).any()
    assert mod2.rank(logicals["X"] @ logicals["Z"].T % 2) == len(logicals["X"]) == len(logicals["Z"]) == count


@given(SEEDS, st.sampled_from("XZ"))
def test_the_colouring_has_the_fewest_layers_and_measures_the_checks(seed, basis):
    checks = random_checks(seed)
    code = CssCode(*checks)
    schedule = schedule_from(code, layers_of(code, colouring(code, np.random.default_rng(seed))))
    assert depth_of(schedule) == sum(max(own.sum(0).max(), own.sum(1).max()) for own in checks)
    model = memory_of(code, schedule, basis).detector_error_model()  # stim refuses a detector that is random
    assert model.num_detectors == 2 * len(checks[basis == "Z"]) + code.checks


def test_a_schedule_is_valid_just_if_stim_finds_its_detectors_deterministic():
    code, rng, verdicts = CssCode(*surface(2)), np.random.default_rng(0), set()
    for schedule in (rng.permutation(len(code.gate_checks)) for _ in range(40)):
        try:
            memory_of(code, schedule).detector_error_model()
        except ValueError:
            verdicts.add(False)
            with pytest.raises(InputError, match=r"X check \d comes before Z check \d on the qubits \[\d\]"):
                schedule_from(code, layers_of(code, schedule))
        else:
            verdicts.add(True)
            assert (schedule_from(code, layers_of(code, schedule)) == schedule).all()
    assert verdicts == {False, True}


def test_a_devices_file_sets_each_rate_where_it_says():
    flaws = [
        "qubit = 6\nx_check = 1\ncnot = 0.11",
        "qubit = 0\nidle = 0.12\ncnot = 0.13",
        "z_check = 2\nmeasurement = 0.14",
    ]
    text = "\n[[flaws]]\n".join(['model = "si1000"\np = 0.01\nreset = 0.15', *flaws])
    Path("device.toml").write_text(text.replace("\n", "\r\n"), "utf-8-sig")
    code, where = CssCode(HAMMING, HAMMING), {}
    for line in memory_of(code, colouring(code, np.random.default_rng(0)), noise="device.toml", rounds=1):
        for rate in line.gate_args_copy()[: line.name.startswith(("DEPOL", "M", "X_", "Z_"))]:
            where.setdefault((line.name, rate), set()).update(
                tuple(own.value for own in group) for group in line.target_groups()
            )
    assert where["DEPOLARIZE2", 0.11] == {(8, 6)}
    assert (where["DEPOLARIZE1", 0.12], where["DEPOLARIZE2", 0.13]) == ({(0,)}, {(7, 0), (0, 10)})
    assert (where["M", 0.14], len(where["M", 0.05]), len(where["X_ERROR", 0.15])) == ({(12,)}, 9, 10)
    assert (len(where["DEPOLARIZE2", 0.01]), len(where["DEPOLARIZE1", 0.02]), len(where["DEPOLARIZE1", 0.001])) == (
        21,
        7,
        12,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[flaws]]\nqubit = 7\nidle = 0.1", "qubit = 7, but the code has 7"),
        ("[[flaws]]\nqubit = 1\nx_check = 0\ncnot = 0.1", "qubit = 1 with x_check = 0 must name a gate"),
        ("[[flaws]]\ncnot = 0.1", "needs a rate, and a qubit"),
        ("cnots = 0.1", "the nearest is 'cnot'"),
        ('model = "si1000"\np = 0.2', "p must be between 0 and 0.1"),
        ("format_version = 2", "newer toric-dist"),
    ],
)
def test_a_bad_devices_file_is_refused(cli, text, message):
    Path("device.toml").write_text(text)
    status, out, err = cli("circuit", *saved((HAMMING, HAMMING)), "--noise", "device.toml")
    assert (status, out, message in err) == (2, "", True), err


@pytest.mark.parametrize("command", ["circuit", "design", "eval"])
@pytest.mark.parametrize(
    ("checks", "message"),
    [
        (
            (HAMMING, np.vstack([HAMMING[:2], np.eye(7)[3]])),
            "row 2 of Hx and row 2 of Hz do not commute: they share the qubits [3]",
        ),
        ((HAMMING, HAMMING[:, :6]), "Hx has 7 columns and Hz has 6"),
        (([[1, 1]], [[1, 1]]), "no logical qubit"),
        ((HAMMING, 2 * HAMMING), "Hz has the value 2 in row 0, column 0"),
    ],
)
def test_bad_checks_are_named(cli, command, checks, message):
    status, _, err = cli(command, *saved(checks))
    assert (status, message in err, Path("runs").exists()) == (2, True, False), err


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ([[["X", 0, 0]]], 'it lacks the gate ["X", 0, 1], and 2 more'),
        ([[["X", 0, 0]], [["X", 0, 0]]], 'the gate ["X", 0, 0] is in layer 0 and again in layer 1'),
        ([[["X", 0, 2]]], "layer 0 has ['X', 0, 2], which is no"),
        ([[["X", 0, 0], ["Z", 0, 0]], [["X", 0, 1]], [["Z", 0, 1]]], '["X", 0, 0] and ["Z", 0, 0] use the same qubit'),
        (
            [[["X", 0, 0], ["X", 0, 1]], [["Z", 0, 0]], [["Z", 0, 1]]],
            '["X", 0, 0] and ["X", 0, 1] use the same ancilla',
        ),
        ([[[["X"]]]], "which is no"),
        (None, 'it needs "layers"'),
    ],
)
def test_a_bad_schedule_names_its_gates(cli, layers, message):
    Path("mine.json").write_text(json.dumps({"layers": layers}))
    for command, flag in ("circuit", "--schedule"), ("design", "--start"):
        status, _, err = cli(command, *saved(([[1, 1, 0]], [[1, 1, 0]])), flag, "mine.json")
        assert (status, message in err) == (2, True), err


def test_eval_takes_the_checks_as_it_takes_their_circuit(cli):
    checks = saved(surface(3))
    assert cli("circuit", *checks, "--basis", "x", "--noise", "si1000", "--p", 0.004, "--out", "x.stim")[0] == 0
    assert len(stim.Circuit.from_file("x.stim").shortest_graphlike_error()) in (2, 3)
    [written] = toric_dist.evaluate(circuit="x.stim", shots=2000, decoders=["matching"])
    stated = "--noise", "si1000", "--p", 0.004, "--shots", 2000
    _, out, _ = cli("eval", *checks, *stated, "--decoders", "matching", "--json")
    x, z = map(json.loads, out.splitlines())
    assert (x["successes"], x["noise"], z["noise"]) == (written.successes, "si1000,basis=X", "si1000,basis=Z")
    assert 0 < written.failures < 1000
    assert "in the name of" not in cli("eval", *checks, "--shots", 10, "--decoders", "matching")[1]


@pytest.mark.parametrize("path", sorted(ROOT.glob("schedules/*/schedule.json")), ids=lambda path: path.parent.name)
def test_a_schedule_that_is_kept_measures_its_codes_checks(cli, path):
    checks = "--hx", path.with_name("hx.txt"), "--hz", path.with_name("hz.txt")
    status, out, err = cli("circuit", *checks, "--schedule", path, "--p", 0)
    assert status == 0, err
    assert not stim.Circuit(out).compile_detector_sampler().sample(20, append_observables=True).any()
