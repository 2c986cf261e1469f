"""Discards by detectors and by confidence, in eval and in sinter."""

import json
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim

import toric_dist
from toric_dist.evaluation.merging import read_results
from toric_dist.evaluation.postselection import cuts_of, detectors_in

P = 0.2
CODE = stim.Circuit(f"""
    X_ERROR({P}) 0 1 2\nX_ERROR(0.25) 3\nM 0 1 2 3
    DETECTOR rec[-4] rec[-3]\nDETECTOR rec[-3] rec[-2]\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-4]""")
"""Three bits under a majority, and a fourth that has a detector to itself."""
QUIET = (1 - P) ** 3 + P**3


def assert_exact(result):
    """Where a detector of the three bits fires, the odds are 4, or 6 dB; where none does, 64, or 18 dB."""
    every, quiet = cuts_of(result)
    assert result.discards / result.drawn == pytest.approx(0.25, abs=0.012)
    assert (every.gap, quiet.gap, every.shots, every.failures) == (6, 18, result.shots, result.failures)
    assert quiet.discarded == pytest.approx(1 - QUIET, abs=0.015)
    assert quiet.failures / quiet.shots == pytest.approx(P**3 / QUIET, abs=0.005)


def test_eval_discards_by_detectors_draws_the_curve_and_resumes(cli):
    CODE.to_file("code.stim")
    Path("detectors.txt").write_text("\ufeff# the fourth bit\r\nD2\r\n")
    words = (
        "eval",
        "--circuit",
        "code.stim",
        "--decoders",
        "model,matching",
        "--csv",
        "all.csv",
        "--curve",
        "curve.png",
    )
    cli(*words, "--postselect", "2", "--shots", 1500)
    code, out, err = cli(*words, "--postselect", "detectors.txt", "--shots", 20_000, "--json")
    assert (code, Path("curve.png").exists(), "18 dB" in err) == (0, True, True)
    whole = toric_dist.evaluate(circuit="code.stim", shots=20_000, postselect=[2], gaps=True)[0]
    assert_exact(whole)
    assert json.loads(out.splitlines()[0])["gaps"] == list(map(list, whole.gaps))
    assert read_results([Path("all.csv")])[0].gaps == whole.gaps
    assert toric_dist.evaluate(circuit="code.stim", shots=10, csv="all.csv")[0].drawn == 10, "other shots than those"


def test_one_task_of_sinter_gives_the_whole_curve(cli):
    mask = np.array([0b100], np.uint8)
    task = sinter.Task(circuit=CODE, detector_error_model=CODE.detector_error_model(), postselection_mask=mask)
    sampler = toric_dist.sinter_decoders()["toric-dist-gaps"].compiled_sampler_for_task(task)
    stats = sampler.sample(40_000)
    counts = {name: getattr(stats, name) for name in ("shots", "errors", "discards", "custom_counts")}
    row = sinter.TaskStats(strong_id="id", decoder="toric-dist-gaps", json_metadata=None, **counts)
    Path("stats.csv").write_text(f"{sinter.CSV_HEADER}\n{row.to_csv_line()}\n")
    assert_exact(*read_results([Path("stats.csv")]))
    assert cli("analyze", "family", "stats.csv", "--curve", "curve.svg")[0] == 0


def test_a_circuit_whose_shots_are_all_discarded_is_shown_as_that(cli):
    (CODE + stim.Circuit("X_ERROR(1) 4\nM 4\nDETECTOR rec[-1]")).to_file("code.stim")
    code, out, _ = cli("eval", "--circuit", "code.stim", "--postselect", 3, "--shots", 100)
    assert (code, " 100% " in out) == (0, True)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("3", "has 0 to 2"),
        ("", "names no detector"),
        ("1,x", "cannot read"),
        ([True, False], "not a mask"),
        ([-1], "between"),
    ],
)
def test_detectors_that_cannot_be_meant_are_refused(given, cause):
    with pytest.raises(toric_dist.InputError, match=cause):
        toric_dist.evaluate(circuit=CODE, postselect=given)


def test_a_list_of_detectors_is_read_as_people_write_it():
    assert {detectors_in(text) for text in ("0 7 12", "[12, 7, 0]", "D0,D7,D12", "0;7;7;12\n")} == {(0, 7, 12)}
