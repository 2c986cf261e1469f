"""Failure rates by splitting, and budgets, beside closed forms, enumeration and plain sampling."""

import itertools
import json
import time
from pathlib import Path

import numpy as np
import pymatching
import pytest
import stim
from circuit_cases import INPUTS, failures, joint_chances, memory, shots_of
from drift import with_bad_gates
from scipy.stats import binom, poisson

from toric_dist.circuits.analysis.budget import _grouped, _items, budget_of, surely_among_the_first
from toric_dist.circuits.analysis.estimation import Estimator
from toric_dist.circuits.analysis.faults import FaultModel, scaled
from toric_dist.circuits.analysis.moves import moves_of
from toric_dist.circuits.analysis.seeding import Seeding
from toric_dist.circuits.analysis.splitting import Chains
from toric_dist.circuits.inputs.events import classes_of
from toric_dist.circuits.model.channels import origins_of, script_of
from toric_dist.circuits.model.source import error_model_of
from toric_dist.circuits.solvers.ensemble.operators import Variants
from toric_dist.evaluation.circuit_points import CircuitPoint
from toric_dist.evaluation.points import Guesses
from toric_dist.storage.shots.packing import unpacked


class Matched:
    """PyMatching as the judge, with a clock that counts its shots, so that every estimate repeats."""

    def __init__(self, model):
        self.faults = FaultModel.of(model)
        self._matching = pymatching.Matching.from_detector_error_model(model)
        self.seconds = 0.0

    def fails(self, faults):
        events, truth = self.faults.shots_of(faults)
        self.seconds += 1e-5 * len(events)
        return (
            classes_of(self._matching.decode_batch(events, bit_packed_shots=True, bit_packed_predictions=True)) != truth
        )

    def estimator(self, seed=0):
        return Estimator(self.faults, self.fails, np.random.default_rng(seed), lambda: self.seconds)


def repetition(bits, p):
    checks = [" ".join(f"D{k}" for k in (bit - 1, bit) if 0 <= k < bits - 1) for bit in range(bits)]
    return stim.DetectorErrorModel("\n".join(f"error({p}) {own}{' L0' * (not bit)}" for bit, own in enumerate(checks)))


def test_faults_give_the_shots_that_enumeration_does():
    model = stim.DetectorErrorModel("error(0.3) D0 D1\nerror(0.8) D1 L0\nerror(0.5) D2\nerror(0.1) L1\nerror(0) D0")
    faults = FaultModel.of(model)
    events, classes = faults.shots_of(faults.draw(100_000, 1, np.random.default_rng(0)))
    counts = np.bincount(8 * classes.astype(int) + events[:, 0], minlength=32)
    assert counts / 100_000 == pytest.approx(joint_chances(model).ravel(), abs=0.005)


def test_two_faults_do_not_hide_a_herald():
    circuit = stim.Circuit(
        "HERALDED_ERASE(0.3) 0\nDETECTOR rec[-1]\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    faults = FaultModel.of(error_model_of(circuit))
    events = unpacked(faults.shots_of(faults.draw(5000, 1, np.random.default_rng(0))).events, 2)
    assert set(map(tuple, events.tolist())) == {(0, 0), (1, 0), (1, 1)}


@pytest.mark.parametrize("kind", range(4))
def test_every_move_leaves_the_noise_as_it_is(kind):
    model = FaultModel.of(memory(rounds=2, p=0.01).detector_error_model())
    move, rng = moves_of(model)[kind], np.random.default_rng(kind)
    first = faults = model.draw(20_000, 3, rng)
    for _ in range(4):
        before, (faults, has_changed) = faults, move(faults, 3, 0.5, rng)
    expected = 20_000 * 3 * model.rates
    assert np.mean((np.bincount(faults.mechanisms, minlength=len(expected)) - expected) ** 2 / expected) < 1.3
    differ = (model.shots_of(before).events != model.shots_of(faults).events).any(axis=1)
    assert has_changed[differ].all()
    assert (model.shots_of(first).events != model.shots_of(faults).events).any(axis=1).mean() > 0.3


@pytest.mark.parametrize(("bits", "p"), [(5, 0.1), (7, 1e-3), (15, 0.01)])
def test_a_repetition_code_fails_as_the_binomial_says(bits, p):
    exact = binom.sf(bits // 2, bits, p)
    estimates = [Matched(repetition(bits, p)).estimator(seed).estimate(4) for seed in range(4)]
    assert np.mean([estimate.rate for estimate in estimates]) == pytest.approx(exact, rel=0.1)
    assert sum(estimate.low < exact < estimate.high for estimate in estimates) >= 3  # each misses once in twenty
    assert max(estimate.high for estimate in estimates) < 1.5 * exact
    assert {estimate[3:] for estimate in estimates} == {("sampling" if p == 0.1 else "splitting", "")}


@pytest.mark.parametrize("descent", [Chains.thin, Chains.reweight])
def test_one_step_down_gives_the_exact_ratio_where_more_faults_can_also_mend_a_failure(descent):
    judge, rng = Matched(repetition(5, 0.2)), np.random.default_rng(0)
    faults = judge.faults.draw(200_000, 2, rng)
    failing = faults.take(np.flatnonzero(judge.fails(faults)))
    chains = Chains(judge.faults, [], judge.fails, failing, 2, rng)
    descent(chains, 1)
    assert chains.ratio == pytest.approx(binom.sf(2, 5, 0.2) / binom.sf(2, 5, 2 * 0.2 * 0.8), rel=0.03)


def test_a_stage_that_took_no_time_does_not_make_the_next_overrun():
    judge = Matched(repetition(7, 1e-3))
    judge.estimator().estimate(4)
    assert judge.seconds < 4.8


def test_a_surface_code_fails_as_often_as_stim_finds():
    circuit = memory(d=5, rounds=3, p=0.001)
    model = circuit.detector_error_model(decompose_errors=True)
    events, flips = shots_of(circuit, 1_500_000)
    sampled = (pymatching.Matching.from_detector_error_model(model).decode_batch(events) != flips).mean()
    estimate = Matched(model).estimator().estimate(2)
    assert estimate.method == "splitting"
    assert estimate.rate == pytest.approx(sampled, rel=0.3)


def test_the_intervals_hold_the_truth_about_as_often_as_they_claim():
    judge, exact = Matched(repetition(9, 0.003)), binom.sf(4, 9, 0.003)
    estimates = [judge.estimator(seed).estimate(0.3) for seed in range(12)]
    assert sum(estimate.low < exact < estimate.high for estimate in estimates) >= 10


def test_an_estimate_that_had_no_time_says_that_it_has_not_converged():
    estimate = Matched(repetition(25, 1e-3)).estimator().estimate(0.002)
    assert estimate.doubt
    assert estimate.low <= binom.sf(12, 25, 1e-3) <= estimate.high


def test_where_nothing_can_fail_the_interval_is_a_bound():
    estimate = Matched(stim.DetectorErrorModel("error(0.01) D0 L0")).estimator().estimate(0.1)
    assert (estimate.rate, estimate.low) == (0, 0)
    assert estimate.doubt


def beside(first, second):
    """Two codes, each with its own detectors and observable."""
    shift = stim.DetectorErrorModel(f"shift_detectors {first.num_detectors}")
    return first + shift + stim.DetectorErrorModel(str(second).replace("L0", "L1"))


@pytest.mark.parametrize(("bits", "p"), [(1, 1e-11), (3, 1e-5), (5, 1e-4)])
def test_a_failure_of_fewer_and_rarer_faults_is_not_hidden_by_a_noisier_code(bits, p):
    estimate = Matched(beside(repetition(21, 0.02), repetition(bits, p))).estimator().estimate(1)
    exact = binom.sf(10, 21, 0.02) + binom.sf(bits // 2, bits, p)
    assert (estimate.rate, estimate.doubt) == (pytest.approx(exact, rel=0.1, abs=0), "")


def test_a_hidden_code_counts_in_full_even_if_only_one_of_its_operators_is_listed(monkeypatch):
    """Each step of the chain can be taken in two ways, which differ in a detector that is as good as random."""
    steps = ["D0 L0", "D0 D1", "D1"]
    lines = [f"error(1e-6) {step}{f' D{2 + k}' * way}" for k, step in enumerate(steps) for way in (0, 1)]
    hidden = stim.DetectorErrorModel("\n".join([*lines, *(f"error(0.5) D{2 + k}" for k in range(3))]))
    model, listed = FaultModel.of(beside(repetition(21, 0.02), hidden)), Variants.__call__
    monkeypatch.setattr(Variants, "__call__", lambda self, operators, most: listed(self, [min(operators, key=len)], 0))
    clock = [0.0]

    def fails(faults):
        clock[0] += 1e-5 * faults.shots
        is_rare = model.rates[faults.mechanisms] < 1e-5
        return (faults.where(is_rare).counts >= 2) | (
            faults.where(abs(model.rates[faults.mechanisms] - 0.02) < 0.01).counts > 15
        )

    estimate = Estimator(model, fails, np.random.default_rng(0), lambda: clock[0]).estimate(1)
    assert estimate.rate == pytest.approx(6e-6**2 / 2, rel=0.25, abs=0)


def test_a_single_fault_that_the_decoder_fails_counts_although_no_operator_is_near():
    judge = Matched(repetition(15, 0.01) + stim.DetectorErrorModel("error(1e-8) D2 D3\nerror(3e-9) D20"))
    weak = np.flatnonzero(abs(judge.faults.rates - 3e-9) < 1e-10)

    def fails(faults):
        return judge.fails(faults) | (faults.where(faults.mechanisms == weak).counts > 0)

    estimate = Estimator(judge.faults, fails, np.random.default_rng(0), lambda: judge.seconds).estimate(1)
    assert estimate.rate == pytest.approx(3e-9 + binom.sf(7, 15, 0.01), rel=0.1, abs=0)
    assert estimate.low > 3e-9 * 0.99**15 * 0.99


def test_the_weights_of_halves_undo_their_bias():
    model = FaultModel.of(memory(rounds=2, p=0.01).detector_error_model())
    covered = Seeding(model, lambda faults: faults.counts > 3, np.random.default_rng(0), itertools.count().__next__)(9)
    faults = covered.halves.draw(100_000, np.random.default_rng(1))
    chances = np.bincount(faults.counts, covered.halves.weights(faults))[:5] / 100_000
    assert chances == pytest.approx(poisson.pmf(range(5), model.total_rate), rel=0.08)


def test_symmetries_spread_one_listed_operator_over_all_of_its_images(monkeypatch):
    """Five like codes, of which the list holds one. Any two faults in a code make it fail."""
    code, listed = repetition(3, 1e-4), Variants.__call__
    monkeypatch.setattr(Variants, "__call__", lambda self, operators, most: listed(self, operators[:1], 0))
    judge = Matched((code + stim.DetectorErrorModel("shift_detectors 2")) * 5)
    covered = Seeding(judge.faults, judge.fails, np.random.default_rng(0), itertools.count().__next__)(20)
    assert covered.estimate.rate == pytest.approx(5 * binom.sf(1, 3, 1e-4), rel=0.1, abs=0)


def test_what_has_not_converged_is_printed_as_bounds_and_the_time_is_kept(cli, monkeypatch):
    def slowly(self, decoder):
        return lambda events: time.sleep(0.02 * len(events)) or Guesses(np.zeros(len(events), np.uint64))

    monkeypatch.setattr(CircuitPoint, "guesser", slowly)
    repetition(41, 1e-9).to_file("code.dem")
    words = ("analyze", "low-p", "--circuit", "code.dem", "--time", "0.2s", "--scale", "1,2")
    code, out, err = cli(*words, "--plot", "rates.png")
    assert (code, out.count("unknown"), err.count("has not converged")) == (0, 2, 2)
    assert [json.loads(line)["failure_rate"] for line in cli(*words, "--json")[1].splitlines()] == [None, None]


def test_a_signal_prints_the_estimates_that_are_finished(cli, monkeypatch):
    estimate, calls = Estimator.estimate, itertools.count()

    def stopped_in_the_second(self, seconds):
        if next(calls):
            raise KeyboardInterrupt
        return estimate(self, seconds)

    monkeypatch.setattr(Estimator, "estimate", stopped_in_the_second)
    repetition(3, 0.1).to_file("code.dem")
    code, out, _ = cli("analyze", "low-p", "--circuit", "code.dem", "--time", "1s", "--scale", "1,0.5,0.1")
    assert (code, [line.split()[1] for line in out.splitlines()[1:]], out.count("unknown")) == (130, ["1", "0.5"], 1)


def test_a_budget_ranks_only_what_it_can_tell_apart():
    """Thirty bits are alike, and three others are far worse."""
    rng, groups = np.random.default_rng(0), [[str(k)] for k in range(33)]
    for _ in range(20):
        items = _items(np.append([1] * 30, [3] * 3) + rng.normal(0, 0.5, (16, 33)), *_grouped(groups))
        assert {item.name for item in surely_among_the_first(items, 10)} == {"30", "31", "32"}


def test_scaling_keeps_loops_tags_and_components():
    model = stim.DetectorErrorModel("repeat 3 {\nerror[t(1)](0.25) D0 ^ D1 L0\nshift_detectors 1\n}\ndetector(2) D0")
    assert scaled(model, 0.5) == stim.DetectorErrorModel(str(model).replace("0.25", "0.125"))


def test_every_error_of_a_circuit_is_traced_to_its_source():
    circuit = memory(rounds=2, p=0.001) + stim.Circuit("TICK\nMPP(0.01) Z1*Z3\nMPP Z1*Z3\nDETECTOR rec[-1] rec[-2]")
    script = script_of(circuit)
    sources = list(dict.fromkeys(item.source for item in script if item.source))
    origins = origins_of(script, lambda channel: sources.index(channel.source))
    whole = FaultModel.of(circuit.detector_error_model())
    assert FaultModel(origins.errors, circuit.num_detectors).total_rate == pytest.approx(whole.total_rate)
    assert len(origins.owners) == len(origins.errors.probabilities)
    kinds = {sources[owner].kind for owner in origins.owners}
    assert kinds >= {"DEPOLARIZE2 after CX", "DEPOLARIZE1 while idle", "X_ERROR before MR", "X_ERROR after MR"}
    assert sources[-1] == ("wrong result of MPP", "MPP 1 3", (1, 3))


def test_a_budget_is_the_derivative_of_the_exact_rate():
    """Three bits, of which any two fail the majority. Qubit 3 is noisy, and has no say."""
    a, b, c = 0.001, 0.002, 0.004
    circuit = stim.Circuit(f"""
        X_ERROR({a}) 0\nX_ERROR({b}) 1\nX_ERROR({c / 2}) 2\nX_ERROR(0.05) 3\nTICK\nM 0 1\nM({c / 2}) 2\nM 3
        DETECTOR rec[-4] rec[-3]\nDETECTOR rec[-3] rec[-2]\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-4]""")
    judge = Matched(circuit.detector_error_model())
    estimator = judge.estimator()
    estimator.estimate(1)
    budget = budget_of(judge.faults, estimator.chains, circuit, iter([True] * 100 + [False]).__next__)
    rate = a * b + a * c + b * c
    wanted = {"0": a * (b + c) / rate, "1": b * (a + c) / rate, "2": c * (a + b) / rate, "3": 0}
    assert {item.name: item.slope for item in budget["qubit"]} == pytest.approx(wanted, abs=0.04)
    assert {item.name: item.share for item in budget["noise"]}["wrong result of M"] == pytest.approx(
        wanted["2"] / 4, abs=0.02
    )
    gains = {f"M {qubit}": slope for qubit, slope in wanted.items()}  # no fault can strike twice
    assert {item.name: item.gain for item in budget["gate"]} == pytest.approx(gains, abs=0.04)


def test_the_gain_of_mending_a_gate_is_what_sampling_finds_even_if_only_the_model_knows_that_it_is_bad():
    circuit = memory(rounds=3, p=0.001)
    device = with_bad_gates(circuit, [(10, 9)], 0.05)
    judge = Matched(device.detector_error_model(decompose_errors=True))
    estimator = judge.estimator()
    estimator.estimate(1)
    for stated in (device, circuit):
        worst = budget_of(judge.faults, estimator.chains, stated, iter([True] * 10 + [False]).__next__)["gate"][0]
        mended = stim.Circuit(str(device).replace("DEPOLARIZE2(0.05)", "DEPOLARIZE2(0)"))
        matching = pymatching.Matching.from_detector_error_model(device.detector_error_model(decompose_errors=True))
        after, before = (
            failures(matching.decode_batch(e), f) for e, f in (shots_of(own, 10**6) for own in (mended, device))
        )
        assert (worst.name, worst.gain) == (
            "CX 10 9",
            pytest.approx(1 - after / before, abs=3 * np.hypot(worst.gain_error, after**0.5 / before)),
        )
        assert worst.gain_error < 0.05


def test_low_p_prints_a_line_for_each_decoder_and_scale(cli):
    repetition(7, 0.02).to_file("code.dem")
    words = ("--scale", "1,0.1", "--time", "2s", "--decoders", "model,matching", "--json", "--plot", "rates.png")
    code, out, _ = cli("analyze", "low-p", "--circuit", "code.dem", *words)
    lines = list(map(json.loads, out.splitlines()))
    assert [(line["decoder"], line["scale"]) for line in lines] == [
        (n, s) for n in ("model", "matching") for s in (1, 0.1)
    ]
    for line in lines:  # in so little time on a busy machine, only one that says it has converged can be held to it
        assert line["converged"] == (line["failure_rate"] is not None)
        assert not line["converged"] or line["interval"][0] <= line["failure_rate"] <= line["interval"][1]
        assert not line["converged"] or 0.3 < line["failure_rate"] / binom.sf(3, 7, 0.02 * line["scale"]) < 3
    assert (code, Path("rates.png").exists()) == (0, True)


def test_budget_prints_its_tables_and_draws_them_if_asked(cli):
    memory(p=0.004).to_file("memory.stim")
    code, out, _ = cli("analyze", "budget", "--circuit", "memory.stim", "--time", "2s", "--decoder", "matching")
    assert (code, list(Path().iterdir())) == (0, [Path("memory.stim")])
    assert cli("analyze", "budget", "--circuit", "memory.stim", "--time", "1s", "--plot", "budget.png")[0] == 0
    assert Path("budget.png").stat().st_size > 10_000
    assert out.split("\nnoise")[1].splitlines()[1].startswith("DEPOLARIZE2 after CX")
    assert out.split("\nqubit")[1].splitlines()[1].split()[0] == "10"  # the centre, which lies on the most paths


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("low-p --circuit ideal.stim", "has no noise"),
        ("budget --circuit ideal.stim", "has no noise"),
        ("budget --circuit code.dem", "no gates or qubits"),
        (f"low-p --circuit {INPUTS / 'leaky.stim'}", "cannot state leakage"),
        ("low-p --circuit code.dem --scale 100", "above 1"),
        ("low-p --circuit code.dem --scale 0", "scale must be between"),
        ("low-p --circuit code.dem --time 0", "more than zero"),
        ("low-p --circuit code.dem --p 0.1", "--p is for the toric code"),
        ("low-p --circuit code.dem --decoders bp-forest", "unknown decoder"),
        ("low-p --scale 0.1", "--scale needs --circuit"),
    ],
)
def test_what_cannot_be_analysed_is_refused_with_the_cause(cli, words, message):
    memory().without_noise().to_file("ideal.stim")
    repetition(3, 0.02).to_file("code.dem")
    code, _, err = cli("analyze", *words.split())
    assert (code, message in err) == (2, True), err


def test_a_budget_takes_a_padded_result_that_is_noisy(cli):
    checks = "DETECTOR rec[-4] rec[-3]\nDETECTOR rec[-3] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-4] rec[-1]"
    Path("padded.stim").write_text(f"X_ERROR(0.05) 0 1 2\nM 0 1 2\nMPAD(0.01) 0\n{checks}")
    code, out, err = cli("analyze", "budget", "--circuit", "padded.stim", "--time", "1s", "--json", "--plot", "b.png")
    shares = {row["name"]: row["slope"] for row in map(json.loads, out.splitlines()) if row["by"] == "noise"}
    # A shot fails at 0.01 by the padding, and at 0.00725 by two flips or three.
    assert (code, shares["wrong result of MPAD"]) == (0, pytest.approx(0.01 / 0.0171, abs=0.1)), err
