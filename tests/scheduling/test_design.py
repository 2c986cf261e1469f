"""`design` as a user runs it."""

import json
import signal
import time
from concurrent.futures import Future
from pathlib import Path

import numpy as np
import pytest
import stim
from css_cases import HAMMING, saved, surface
from processes import COMMAND, started

import toric_dist
from toric_dist.circuits.css.code import CssCode
from toric_dist.circuits.css.noise import noise_of
from toric_dist.circuits.css.schedule import given_or_usual, layers_of, schedule_from
from toric_dist.scheduling import design as designing
from toric_dist.scheduling.problem import Candidate, Problem
from toric_dist.scheduling.race import contenders_in, winner_of
from toric_dist.scheduling.stint import begun

CHECKS = surface(3)
CODE = CssCode(*CHECKS)
PROBLEM = Problem(CODE, noise_of(CODE, None, 0.003), 3)
USUAL = given_or_usual(CODE, None)


class InThisProcess:
    """Stands in for the workers, which would each take seconds to start."""

    def __init__(self, count=1):
        pass

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        pass


@pytest.fixture
def best(monkeypatch):
    """A schedule of four layers and full distance. Finding it also loads the kernels, before any clock runs."""
    monkeypatch.setattr(designing, "Workers", InThisProcess)
    toric_dist.CircuitDecoder.load(PROBLEM.memory(USUAL, "Z"))
    found = (begun(PROBLEM, seed, 1, 0.2, USUAL, 4) for seed in range(100))
    return next(own.schedule for own in found if own and distance_of(own.schedule) == 3)


def distance_of(schedule):
    return min(len(PROBLEM.memory(schedule, basis).shortest_graphlike_error()) for basis in "XZ")


@pytest.fixture
def _by_the_cpus_clock(monkeypatch):
    """So that other tests do not take the time away."""
    monkeypatch.setattr(time, "monotonic", time.process_time)
    monkeypatch.setattr(designing, "monotonic", time.process_time)


@pytest.mark.usefixtures("_by_the_cpus_clock")
def test_it_finds_the_surface_codes_four_layers_and_reports_what_sampling_finds(cli, best):
    status, out, err = cli("design", *saved(CHECKS), "--p", 0.003, "--time", "8s", "--workers", 1, "--out", "run")
    assert status == 0, err
    report = json.loads(Path("run/report.json").read_text())
    before, after = report["before"], report["after"]
    assert (before["layers"], after["layers"], after["distance"]) == (8, 4, [3, 3])
    assert after["interval"][1] < before["interval"][0]
    assert (out, Path("run/schedule.png").read_bytes()[1:4]) == (Path("run/report.txt").read_text(), b"PNG")
    memories = toric_dist.evaluate(
        hx="hx.npy", hz="hz.npy", schedule="run/schedule.json", p=0.003, shots=50_000, decoders=["model"], workers=1
    )
    assert sum(own.failures for own in memories if own.decoder == "model") / 50_000 == pytest.approx(
        after["failure_rate"], rel=0.2
    )
    written = cli("circuit", *saved(CHECKS), "--schedule", "run/schedule.json", "--p", 0.003, "--basis", "X")[1]
    assert stim.Circuit(written) == stim.Circuit.from_file("run/memory_x.stim")


@pytest.mark.usefixtures("_by_the_cpus_clock", "best")
def test_on_a_device_with_a_bad_gate_its_own_schedule_beats_that_for_an_even_one():
    stated = {"hx": HAMMING, "hz": HAMMING, "p": 0.0003, "rounds": 2, "workers": 1}
    even = toric_dist.design(**stated, time=2).layers

    def failures(layers, qubit, shots=150_000):
        Path("device.toml").write_text(f"[[flaws]]\nx_check = 0\nqubit = {qubit}\ncnot = 0.2")
        results = toric_dist.evaluate(**stated, noise="device.toml", schedule=layers, shots=shots, decoders=["model"])
        return sum(own.failures for own in results if own.decoder == "model")

    # The search follows the clock, so which gate a schedule leaves most exposed differs between machines.
    worst = max(np.flatnonzero(HAMMING[0]), key=lambda qubit: failures(even, qubit, 50_000))
    before = failures(even, worst)
    after = failures(toric_dist.design(**stated, noise="device.toml", time=4).layers, worst)
    assert after < before - 3 * (before + after) ** 0.5


def race(contenders, baseline):
    def results_of(futures):
        return [future.result() for future in futures]

    deadline = designing.monotonic() + 1.5
    return winner_of(
        PROBLEM, contenders, Candidate(baseline, 2), InThisProcess(), 1, deadline, results_of, np.random.default_rng(0)
    )


@pytest.mark.usefixtures("_by_the_cpus_clock")
def test_the_race_overrules_a_price_and_keeps_a_start_that_is_better(best):
    slow = 3 * USUAL
    assert race([Candidate(slow, 1), Candidate(best, 1.5)], 4 * USUAL) is best
    assert race([Candidate(slow, 1e-9)], best) is best


def test_each_depth_is_raced_unless_it_is_far_dearer():
    population = [Candidate(np.array([depth]), price) for depth, price in [*[(6, 1)] * 10, (7, 2), (8, 50)]]
    assert [own.price for own in contenders_in(population)] == [1] * 7 + [2]


def test_shards_are_gathered_and_a_folder_is_not_overwritten(cli, best):
    words = ("design", *saved(CHECKS), "--workers", 1, "--out", "run")
    Path("best.json").write_text(json.dumps({"layers": layers_of(CODE, best)}))
    assert cli(*words, "--shard", "1/2", "--time", 0, "--start", "best.json")[0] == 0
    assert cli(*words, "--resume", "--time", 0)[0] == 0
    assert (schedule_from(CODE, "run/schedule.json") == best).all()
    for more, message in ([], "already holds"), (["--resume", "--p", 0.002], "for other noise"):
        status, _, err = cli(*words, *more)
        assert (status, message in err) == (2, True), err
    Path("run/search.json").write_text('{"format_version": 1}')
    assert "search.json is damaged" in cli(*words, "--resume")[2]


def test_a_signal_leaves_the_best_so_far_and_the_search_resumes(cli, best):
    words = ["design", *saved((HAMMING, HAMMING)), "--workers", "1", "--out", "run"]
    with started([*COMMAND, *words, "--time", "100s"]) as run:
        run.until(lambda: Path("run/schedule.json").exists() and Path("run/schedule.json").read_text().count("\n") < 10)
        run.process.send_signal(signal.SIGTERM)
        assert (run.exit_code(), "Traceback" in run.log) == (143, False)
    kept = json.loads(Path("run/schedule.json").read_text())["layers"]
    assert json.loads(Path("run/search.json").read_text())["seconds"] > 0
    assert toric_dist.design(HAMMING, HAMMING, time=1, out="run", resume=True).layers == [
        list(map(tuple, own)) for own in kept
    ]


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"p": 0}, "no noise"),
        ({"time": "soon"}, "not a duration"),
        ({"resume": True}, "add --out"),
        ({"noise": "pink"}, "si1000"),
    ],
)
def test_bad_choices_are_refused_before_a_folder_is_made(stated, message):
    with pytest.raises(toric_dist.InputError, match=message):
        toric_dist.design(*CHECKS, **stated)
    with pytest.raises(toric_dist.InputError, match="row 0 of Hx has 34 qubits"):
        toric_dist.design([[1] * 34], [[1] * 34])
    assert not Path("runs").exists()
