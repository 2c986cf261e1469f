"""Thresholds and Λ from sinter's files, whose counts follow laws with known answers."""

import json
from pathlib import Path

import numpy as np
import pytest
import sinter
from hypothesis import given, settings
from hypothesis import strategies as st

import toric_dist
from toric_dist.evaluation.families import findings_in
from toric_dist.evaluation.rounds import error_per_round

SHARES = (0.55, 0.7, 0.8, 0.9, 1.05, 1.15, 1.3)


def over(rounds, rate, observables=1):
    return sinter.shot_error_rate_to_piece_error_rate(rate, pieces=1 / rounds, values=observables)


def suppressed(d, share):
    """Λ is 1 / share."""
    return 0.002 * share ** ((d + 1) / 2)


def write(rows, shots=10**8, ids=True):
    """Each row is its metadata, its failure rate, and perhaps its share of discards."""
    lines = [sinter.CSV_HEADER]
    for k, (metadata, rate, *discarded) in enumerate(rows):
        discards = round(shots * sum(discarded))
        counts = {"shots": shots, "discards": discards, "errors": round(rate * (shots - discards))}
        stats = sinter.TaskStats(strong_id=f"id{k}" * ids, decoder="x", json_metadata=metadata, **counts)
        lines.append(stats.to_csv_line())
    Path("stats.csv").write_text("\n".join([*lines, ""]))


@pytest.fixture
def analysed(cli):
    def run(*words):
        code, out, err = cli("analyze", "family", "stats.csv", "--json", *words)
        assert code == 0, err
        return list(map(json.loads, out.splitlines())), err

    return run


def threshold_of(law, threshold, rng, distances, shots):
    """Each distance has a grid of its own."""
    results = [
        toric_dist.Result(
            decoder="x",
            d=d,
            p=threshold * share,
            noise="c",
            rounds=d,
            observables=1,
            shots=shots,
            successes=int(rng.binomial(shots, 1 - law(d, share))),
        )
        for d in distances
        for share in np.array(SHARES) * rng.uniform(0.95, 1.05)
    ]
    return findings_in(results, 1e-12)[0].figures


def scaling(d, share):
    return 0.5 / (1 + 9 * np.exp(-(share - 1) * d ** (1 / 1.3)))


def drifting(d, share):
    return scaling(d, share / (1 - 0.6 / d))


@pytest.mark.parametrize("threshold", [0.1, 0.01, 0.001, 0.0001])
@pytest.mark.parametrize(("law", "key"), [(scaling, "threshold_fit_error"), (drifting, "threshold_error")])
def test_two_error_bars_hold_the_threshold_about_19_times_in_20(threshold, law, key):
    rng = np.random.default_rng(round(1 / threshold))
    found = [threshold_of(law, threshold, rng, (3, 5, 7, 9), 50_000) for _ in range(50)]
    misses = np.array([abs(own["threshold"] - threshold) / own[key] for own in found])
    assert np.mean(misses < 2) >= 0.88
    assert np.median(misses) > 0.4, "the error bars are far too wide"


def test_a_sweep_around_where_the_rates_a_round_cross_gives_that_crossing_and_no_projection(analysed):
    rates = (0.008, 0.009, 0.01, 0.011, 0.012)
    write([({"d": d, "p": p, "r": d}, over(d, suppressed(d, p / 0.01))) for d in (3, 5, 7) for p in rates])
    lines, notes = analysed()
    assert (lines[0]["threshold"], lines[0]["threshold_error"]) == pytest.approx((0.01, 0.002), rel=0.003)
    assert ("by the rates a round" in notes, "needs d=" in notes) == (True, False)


def test_a_grid_too_coarse_for_a_fit_gives_the_bracket_and_projects_nothing_above_it(analysed):
    write([({"d": d, "p": p, "r": d}, scaling(d, p / 0.0065)) for d in (3, 5, 7) for p in (0.001, 0.003, 0.007)])
    lines, notes = analysed()
    assert [(line["bracket"], "threshold" in line) for line in lines] == [([0.003, 0.007], False)] * 9
    assert "add p=0.00371,0.00458,0.00566" in notes
    assert ["needs d=" in line for line in notes.splitlines() if line.startswith("Λ")] == [True, True, False]


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize(
    "named",
    [
        lambda basis, d: {"path": f"out/{basis}/d={d},p=0.003,r=1.stim"},
        lambda basis, d: {"path": f"C:\\{basis}\\d={d}\\p=0.003,r=1.stim"},
        lambda basis, d: {"path": f"{basis}_{d}_3e-3.stim", "d": d, "p": 0.003, "r": 1},
        lambda basis, d: {"b": basis, "d": d, "p": 0.003, "r": 1, "n": 2 * d * d + (basis == "X"), "width": d + 1},
        lambda basis, d: {"bias": 1 + (basis == "Z"), "d": d, "p": 0.003, "r": 1, "n": d * d},
    ],
)
def test_two_families_are_kept_apart_and_each_is_kept_whole(analysed, named, ids):
    write([(named(b, d), suppressed(d, share)) for b, share in (("X", 0.3), ("Z", 0.5)) for d in (3, 5, 7)], ids=ids)
    assert [line["lambda"] for line in analysed()[0]] == pytest.approx([1 / 0.3] * 3 + [2] * 3, rel=0.01)


def test_expressions_read_other_keys(analysed, cli):
    rows = [({"L": d, "e": 0.1, "T": 2, "run": d % 4}, over(2, suppressed(d, 0.25))) for d in (3, 5, 7)]
    write(rows)
    words = ("--d", "m.L", "--p", "metadata['e'] / 100", "--rounds", "m.T")
    assert len({line["family"] for line in analysed(*words)[0]}) == 2
    lines, _ = analysed(*words, "--family", "f'{decoder} {m.missing}'")
    assert [(line["p"], line["lambda"]) for line in lines] == [(0.001, pytest.approx(4, rel=0.01))] * 3
    for expression, cause in (("metadata['d']", "KeyError"), ("m.d", "gives None"), ("m.(", "SyntaxError")):
        code, _, err = cli("analyze", "family", "stats.csv", "--d", expression)
        assert (code, cause in err) == (2, True)


@pytest.mark.parametrize(
    ("stated", "words", "source"), [({}, ["--observables", 12], "--observables"), ({"k": 12}, [], "the metadata")]
)
def test_twelve_observables_give_their_threshold_and_one_is_not_assumed_against_the_counts(
    analysed, stated, words, source
):
    points = [(d, share) for d in (3, 5, 7) for share in SHARES]
    write([({"d": d, "p": s / 100, "r": d * d, **stated}, over(d, 3 * scaling(d, s), 12)) for d, s in points])
    lines, notes = analysed(*words)
    assert lines[0]["threshold"] == pytest.approx(0.01, rel=0.003)
    assert f"observables: 12, from {source}" in notes
    if not stated:
        lines, notes = analysed()
        assert not {"threshold", "lambda", "error_per_round"} & {key for line in lines for key in line}
        assert "give --observables N" in notes


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.integers(0, 499_000), st.integers(1, 100), st.integers(1, 100))
def test_the_rate_a_round_is_sinters(failures, rounds, observables):
    counts = {"shots": 10**6, "successes": 10**6 - failures, "rounds": rounds, "observables": observables}
    theirs = sinter.shot_error_rate_to_piece_error_rate(failures / 10**6, pieces=rounds, values=observables)
    result = toric_dist.Result(decoder="x", d=3, p=0.1, noise="", **counts)
    assert error_per_round(result) == pytest.approx(theirs, rel=1e-4)


def test_what_the_first_and_last_rounds_add_is_no_part_of_lambda(analysed):
    def rate(d, rounds):
        return (1 - 0.96 * (1 - 2 * suppressed(d, 0.25)) ** rounds) / 2

    write([({"d": d, "p": 0.002, "r": r}, rate(d, r)) for d in (3, 5, 7) for r in (1, 10, 30)[: 9 - d]])
    assert analysed()[0][0]["lambda"] == pytest.approx(4, rel=0.01)


def test_discards_are_shown_and_no_lambda_crosses_them(analysed, cli):
    write(
        [
            ({"d": 3, "p": 0.001, "r": 1}, 0.04, 0.75),
            ({"d": 5, "p": 0.001, "r": 1}, 0.01, 0.99),
            ({"d": 7, "p": 0.001, "r": 1}, 0, 1),
        ]
    )
    lines, _ = analysed("--plot", "rates.png")
    assert [(line["discards"], line["success_rate"], "lambda" in line) for line in lines] == [
        (75_000_000, 0.96, False),
        (99_000_000, 0.99, False),
        (10**8, None, False),
    ]
    assert " 75% " in cli("analyze", "family", "stats.csv")[1]


def test_each_noise_on_the_torus_has_its_own_threshold():
    results = [
        toric_dist.Result(
            decoder="x", d=d, p=p * s, noise=noise, shots=10**6, successes=round(10**6 * (1 - scaling(d, s)))
        )
        for noise, p in (("depolarizing", 0.15), ("bit-flip", 0.1))
        for d in (5, 7, 9)
        for s in SHARES
    ]
    found = {finding.line.split(":")[0]: finding.figures["threshold"] for finding in findings_in(results, 1e-9)}
    assert found == pytest.approx({"depolarizing": 0.15, "bit-flip": 0.1}, rel=0.005)
