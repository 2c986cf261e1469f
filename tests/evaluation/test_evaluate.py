import dataclasses
import io
from pathlib import Path

import pandas as pd
import pytest
import sinter
from scipy.stats import binomtest

import toric_dist
from toric_dist import InputError, Result, evaluate
from toric_dist.evaluation.families import findings_in

CSV = Path("results.csv")
QUICK = {"d": 3, "p": [0.05, 0.1], "decoders": ["matching", "bp-forest"], "workers": 1}


def counts(results):
    return [dataclasses.replace(result, seconds=0) for result in results]


def test_the_baselines_reproduce_their_published_success_at_d5():
    published = {
        "matching": 0.618,
        "correlated": 0.637,
        "belief-matching": 0.714,
        "bp-osd": 0.723,
        "bp-forest": 0.724,
        "optimal": 0.749,
    }
    results = evaluate(d=5, shots=3000, decoders=list(published), workers=1)
    assert {result.decoder: result.success_rate for result in results} == pytest.approx(published, abs=0.025)
    assert max(results, key=lambda result: result.successes).decoder == "optimal"


def test_correlated_matching_uses_the_correlations():
    plain, correlated = evaluate(d=9, shots=3000, decoders=["matching", "correlated"], workers=1)
    assert correlated.success_rate - plain.success_rate == pytest.approx(0.676 - 0.612, abs=0.025)


@pytest.mark.parametrize(("successes", "shots"), [(0, 10), (7, 10), (1000, 1000)])
def test_the_interval_is_wilsons(successes, shots):
    result = Result(decoder="any", d=3, p=0.1, noise="bit-flip", shots=shots, successes=successes)
    assert result.interval == pytest.approx(tuple(binomtest(successes, shots).proportion_ci(method="wilson")), abs=1e-4)


def test_counts_depend_on_the_seed_and_not_on_the_workers_or_the_other_decoders(monkeypatch):
    alone = counts(evaluate(**QUICK, shots=5000, max_errors=400))
    assert [result.shots for result in alone] == [5000, 5000, 3072, 3072]
    assert counts(evaluate(**QUICK | {"decoders": ["bp-forest"], "p": 0.05}, shots=5000)) == alone[1:2]
    assert counts(evaluate(**QUICK, shots=5000, max_errors=400, seed=1)) != alone
    monkeypatch.setattr("toric_dist.evaluation.evaluate._WORTH_A_POOL", 0)
    assert counts(evaluate(**QUICK | {"workers": 2}, shots=5000, max_errors=400)) == alone


@pytest.mark.parametrize(
    "mishap",
    [
        lambda data: data,
        lambda data: data[:-30],
        lambda data: data.rstrip(),
        lambda data: data.decode().replace("\n", "\r\n").encode("utf-16"),
    ],
)
def test_a_resumed_sweep_equals_an_uninterrupted_one_and_sinter_reads_it(mishap):
    evaluate(**QUICK | {"decoders": ["matching"]}, shots=1500, csv=CSV)
    evaluate(**QUICK | {"decoders": ["bp-forest"]}, shots=700, csv=CSV)
    CSV.write_bytes(mishap(CSV.read_bytes()))
    resumed = evaluate(**QUICK, shots=2500, csv=CSV)
    assert counts(resumed) == counts(evaluate(**QUICK, shots=2500))
    theirs = {(s.decoder, s.json_metadata["p"], s.shots, s.errors) for s in sinter.read_stats_from_csv_files(CSV)}
    assert theirs == {(r.decoder, r.p, 2500, r.shots - r.successes) for r in resumed}


def as_a_spreadsheet(rows):
    frame = pd.read_csv(io.BytesIO(rows))
    return frame[frame.columns[::-1]].assign(note="keep me").to_csv(sep=";", decimal=",", index=False).encode()


def test_columns_in_any_order_decimal_commas_and_added_columns_are_kept():
    evaluate(**QUICK, shots=1500, csv=CSV)
    CSV.write_bytes(as_a_spreadsheet(CSV.read_bytes()))
    assert counts(evaluate(**QUICK, shots=2500, csv=CSV)) == counts(evaluate(**QUICK, shots=2500))
    assert pd.read_csv(CSV)["note"].count() == 8


@pytest.mark.parametrize("header", [0, 1])
@pytest.mark.parametrize("marked", [False, True])
def test_joined_files_of_one_seed_count_each_shot_once(header, marked):
    for name, shots in (("a.csv", 1500), ("b.csv", 2500)):
        evaluate(**QUICK, shots=shots, csv=name)
    joined = Path("a.csv").read_text() + "".join(Path("b.csv").read_text().splitlines(True)[header:])
    CSV.write_text(joined if marked else joined.replace('"{""first_rows"": 1}"', ""))
    assert counts(evaluate(**QUICK, shots=100, csv=CSV)) == counts(evaluate(**QUICK, shots=2500))


def test_files_of_one_seed_that_sinter_has_summed_are_refused():
    for name in ("a.csv", "b.csv"):
        evaluate(**QUICK, shots=100, csv=name)
    CSV.write_text("\n".join([sinter.CSV_HEADER, *map(str, sinter.read_stats_from_csv_files("a.csv", "b.csv")), ""]))
    with pytest.raises(InputError, match="same shots 2 times"):
        evaluate(**QUICK, csv=CSV)


def test_on_a_circuit_every_peer_decodes_the_same_shots_and_a_sweep_resumes():
    peers = ["model", "matching", "correlated", "belief-matching", "tesseract"]
    sweep = {"noise": "circuit", "d": 3, "rounds": 2, "p": 0.004, "workers": 1, "decoders": peers}
    evaluate(**sweep, shots=200, csv=CSV)
    results = evaluate(**sweep, shots=500, csv=CSV)
    assert counts(results) == counts(evaluate(**sweep, shots=500))
    assert [result.decoder for result in results] == [*peers, "control"]
    assert all(0.93 < result.success_rate < 1 for result in results)
    assert results[0].gained - results[0].lost == results[0].successes - results[-1].successes


def test_another_model_does_not_resume_from_this_ones_rows():
    case = {"d": 3, "p": 0.1, "noise": "depolarizing", "decoders": ["model"], "shots": 100, "csv": CSV}
    assert [evaluate(model, **case)[0].fallbacks > 0 for model in ("depolarizing", "bit-flip", "bit-flip")] == [
        False,
        True,
        True,
    ]
    assert len(sinter.read_stats_from_csv_files(CSV)) == 2


def test_rows_of_another_search_method_are_kept_and_not_merged(monkeypatch):
    case = {"d": 3, "decoders": ["bp-search"], "search": 1, "csv": CSV}
    with monkeypatch.context() as patch:
        patch.setattr("toric_dist.evaluation.ledger._SEARCH_METHOD", 1)
        evaluate(**case, shots=30)
    assert evaluate(**case, shots=20)[0].shots == 20
    assert sorted(row.shots for row in sinter.read_stats_from_csv_files(CSV)) == [20, 30]


def test_someone_elses_csv_is_left_alone():
    CSV.write_text("name,age\n")
    with pytest.raises(InputError, match="not a sinter CSV"):
        evaluate(**QUICK, csv=CSV)
    assert CSV.read_text() == "name,age\n"


@pytest.mark.parametrize(("noise", "known"), [("depolarizing", 0.155), ("bit-flip", 0.103)])
def test_the_threshold_of_matching_is_the_known_one(noise, known):
    rates = [round(known * share, 4) for share in (0.88, 0.94, 1, 1.06, 1.12)]
    results = evaluate(d=[5, 9, 13], p=rates, noise=noise, shots=6000, decoders=["matching"], workers=1)
    [found] = (finding.figures for finding in findings_in(results, 1e-12))
    assert found["threshold"] == pytest.approx(known, abs=min(0.008, 2 * found["threshold_error"]))
    assert 0 < found["threshold_fit_error"] < 0.004


def test_curves_that_do_not_cross_have_no_threshold():
    [finding] = findings_in(evaluate(d=[3, 5], p=[0.02, 0.04, 0.06], shots=2000, decoders=["matching"]), 1e-12)
    assert ("do not cross" in finding.line, finding.figures) == (True, {"bracket": (0.06, None)})


def test_a_papers_network_has_matching_for_its_control_and_not_the_forest():
    toric_dist.train("run", preset="andreasson", d=3, serial=True, updates=1, warm_up=10, probe_shots=0)
    assert not toric_dist.evaluate("run", shots=20)[0].paired
    model, control, matching = toric_dist.evaluate("run", shots=200, decoders=["model", "control", "matching"])
    assert (model.paired, control.successes) == (200, matching.successes)
