import json

import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from processes import TINY

import toric_dist
from toric_dist.evaluation import plots
from toric_dist.evaluation.learning_plot import learning_figure
from toric_dist.evaluation.seeds import experiments

RUNS = {"deep-0": {"seed": 0}, "deep-1": {"seed": 1}, "wide": {"width": 12}}


def test_eval_gives_each_run_its_rows_and_the_peers_once_and_both_plots_have_a_band(cli, monkeypatch):
    for name, changes in RUNS.items():
        toric_dist.train(name, **TINY | {"serial": True, "updates": 3, "probe_shots": 20} | changes)
    figures = []
    monkeypatch.setattr(plots, "save", lambda figure, path: figures.append(figure))
    sweep = ("--p", "0.05,0.1", "--shots", 200, "--decoders", "agent,matching", "--csv", "all.csv", "--json")
    rows = [json.loads(line) for line in cli("eval", *RUNS, *sweep, "--plot", "a.png")[1].splitlines()]
    assert [row["run"] for row in rows] == ["deep-0", None, "deep-0", None, "deep-1", "deep-1", "wide", "wide"]
    alone = toric_dist.evaluate("deep-1", p=[0.05, 0.1], shots=200, decoders=["agent"])
    assert [row["successes"] for row in rows[4:6]] == [own.successes for own in alone]
    assert cli("plot", *RUNS)[0] == 0
    results, learning = figures
    assert {"deep (2 seeds): agent", "wide: agent", "matching"} < {own.get_text() for own in results.legends[0].texts}
    assert [own.get_text() for own in learning.axes[2].get_legend().texts] == ["deep (2 seeds)", "wide"]
    assert sum(isinstance(own, PolyCollection) for own in results.axes[0].collections) == 1


def test_seeds_are_their_mean_in_a_band_for_as_long_as_each_ran():
    runs = [
        [{"seconds": t, "loss": k * t, "mean_q": 0, "samples_per_second": 1} for t in times]
        for k, times in ((1, (0, 2, 4)), (3, (0, 3)))
    ]
    loss = learning_figure({"both": runs}).axes[2]
    assert np.array(loss.lines[0].get_ydata()) == pytest.approx([0, 4, 4])
    assert {(2, 2), (2, 6)} < set(map(tuple, loss.collections[0].get_paths()[0].vertices))


def test_only_the_seed_and_the_supervision_may_differ_within_an_experiment():
    runs = {"a1": {"d": 3, "seed": 1}, "a2": {"d": 3, "seed": 2, "device": "cpu"}, "a3": {"d": 5}, "x": {}, "y": {}}
    assert list(experiments(runs).values()) == ["a1 (2 seeds)", "a1 (2 seeds)", "a3", "x", "y"]
