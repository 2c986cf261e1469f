"""Many circuits in one evaluation: their names, Λ, shards, and merging."""

import hashlib
import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sinter
from circuit_cases import memory
from processes import eventually

import toric_dist
from toric_dist.evaluation.families import describe_families
from toric_dist.evaluation.merging import read_results
from toric_dist.evaluation.sinter_names import stated_in
from toric_dist.evaluation.suppression import fit_suppression

CHEAP = ("--decoders", "matching", "--workers", 1)


@pytest.fixture
def family():
    Path("family").mkdir()
    for d in (3, 5):
        for p in (0.003, 0.006):
            memory(d=d, rounds=d, p=p).to_file(f"family/d={d},p={p},r={d}.stim")
    return sorted(Path("family").iterdir())


def ideal(d, p, rounds, shots=10**9, rng=None):
    """A code whose rate a round is 0.03 (p / 0.01)^((d + 1) / 2), on 2d² - 1 qubits."""
    rate = (1 - (1 - 0.06 * (p / 0.01) ** ((d + 1) / 2)) ** rounds) / 2
    failures = rng.binomial(shots, rate) if rng else round(shots * rate)
    stated = {"d": d, "p": p, "rounds": rounds, "qubits": 2 * d * d - 1, "noise": f"d={d},p={p},r={rounds}.stim"}
    return toric_dist.Result(decoder="x", shots=shots, successes=shots - failures, **stated)


@pytest.mark.parametrize(
    "name", ["d=5,p=0.001,r=15,c=x.stim", "r=15,c=x,p=1e-3,d=5.dem", "c=x,d=5,p=.001,r=15,q=49.stim"]
)
def test_a_name_is_read_as_sinter_reads_it(name):
    theirs, ours = sinter.comma_separated_key_values(name), stated_in(name)
    assert (ours.d, ours.p, ours.rounds, ours.qubits, ours.family) == (*map(theirs.get, "dprq"), "c=x")


def test_lambda_and_the_qubits_are_those_of_the_law_that_made_the_counts():
    lines = describe_families([ideal(d, 0.002, 40 * d) for d in (3, 5, 7)], 1e-12)
    # 0.03 / 5^15 is just under 1e-12.
    assert lines[-1].startswith("Λ of x at p=0.002: 5 ± ")
    assert lines[-1].endswith("1e-12 a round needs d=29 and 1,681 qubits")


def test_the_error_bar_of_lambda_is_its_spread_even_where_the_largest_code_seldom_fails():
    rng = np.random.default_rng(0)
    fits = [fit_suppression([ideal(d, 0.001, d, 200_000, rng) for d in (3, 5, 7, 9)]) for _ in range(200)]
    assert np.mean([fit.factor for fit in fits]) == pytest.approx(10, rel=0.03)
    assert np.mean([fit.error for fit in fits]) == pytest.approx(np.std([fit.factor for fit in fits]), rel=0.25)


def test_a_family_above_its_threshold_is_projected_to_no_size():
    lines = describe_families([ideal(d, p, 1) for d in (3, 5, 7) for p in (0.004, 0.007, 0.012)], 1e-12)
    assert "does not show that a larger code is better" in lines[-1]
    assert "needs d=" in lines[-2]


def test_a_threshold_is_found_on_a_grid_with_gaps():
    points = [(d, p) for d in (3, 5, 7) for p in (0.004, 0.005, 0.006, 0.007, 0.008, 0.009) if (d, p) != (7, 0.004)]
    rates = {(d, p): 0.2 + 10 * (p - 0.0065) * d ** (1 / 1.5) for d, p in points}
    results = [
        toric_dist.Result(decoder="x", d=d, p=p, rounds=d, noise="c", shots=10**6, successes=round(10**6 * (1 - rate)))
        for (d, p), rate in rates.items()
    ]
    assert describe_families(results, 1e-12)[0] == "threshold of x: 0.65% ± 0.00%"


def test_every_way_to_name_the_circuits_gives_the_same_family(cli, family):
    forms = (["--circuit", "family"], ["--circuit", *family], [word for path in family for word in ("--circuit", path)])
    outputs = [cli("eval", *form, *CHEAP, "--shots", 3000, "--json", "--plot", "family.png") for form in forms]
    counts = [
        [(own["d"], own["p"], own["qubits"], own["successes"]) for own in map(json.loads, out.splitlines())]
        for _, out, _ in outputs
    ]
    assert counts[0] == counts[1] == counts[2]
    assert [own[:3] for own in counts[0]] == [(3, 0.003, 17), (3, 0.006, 17), (5, 0.003, 49), (5, 0.006, 49)]
    assert "Λ of matching at p=0.003" in outputs[0][2]
    assert Path("family.png").exists()


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["d=3,p=0.003,r=3", "d=3,p=0.004,r=3"], "only d=3 is given"),
        (["small", "large"], "no d in the name of"),
        (["d=3,r=3", "d=5,r=3"], "no p in the name of"),
        (["d=3,p=0.003", "d=5,p=0.003"], "rates are taken a shot"),
        (["d=3,p=0.003,r=3", "d=5,p=0.003,r=3"], "at least two values of p"),
        (["d=3,p=0.003,r=3,c=$a$", "d=5,p=0.003,r=3,c=b"], "c=b: only d=5"),
    ],
)
def test_a_family_is_told_what_it_lacks(cli, names, message):
    for name, p in zip(names, (0.003, 0.004), strict=True):
        memory(p=p).to_file(f"{name}.stim")
    code, out, _ = cli("eval", "--circuit", ".", *CHEAP, "--shots", 100, "--plot", "family.svg")
    assert (code, message in out) == (0, True), out


def test_a_circuit_without_noise_is_named(cli):
    memory().without_noise().to_file("ideal.stim")
    assert "ideal.stim has no noise" in cli("eval", "--circuit", "ideal.stim", "--shots", 10)[2]


def test_shards_draw_different_shots_and_merge_to_the_whole(cli, family):
    for shard in (0, 1, 2):
        cli("eval", "--circuit", "family", *CHEAP, "--shots", 6000, "--shard", f"{shard}/3", "--csv", f"{shard}.csv")
    Path("again.csv").write_bytes(Path("0.csv").read_bytes())
    shards = [[result.successes for result in read_results([Path(f"{shard}.csv")])] for shard in range(3)]
    assert shards[0] != shards[1] != shards[2]
    code, out, err = cli("analyze", "family", "0.csv", "1.csv", "2.csv", "again.csv", "--json")
    assert [(own["shots"], own["successes"]) for own in map(json.loads, out.splitlines())] == [
        (6000, sum(own)) for own in zip(*shards, strict=True)
    ]
    assert (code, "they count once" in err, "qubits" in err) == (0, True, True)
    assert {row.json_metadata["d"] for row in sinter.read_stats_from_csv_files("0.csv")} == {3, 5}


def test_sinters_own_files_are_read_without_their_discards(cli):
    rows = [
        sinter.TaskStats(strong_id=f"id{d}", decoder="x", json_metadata={"d": d, "p": 0.001, "r": 1}, **counts)
        for d, counts in (
            (3, {"shots": 20_000, "discards": 10_000, "errors": 400}),
            (5, {"shots": 10_000, "errors": 100}),
        )
    ]
    Path("stats.csv").write_text("\n".join([sinter.CSV_HEADER, *(row.to_csv_line() for row in rows), ""]))
    out = cli("analyze", "family", "stats.csv")[1]
    assert "Λ of x at p=0.001: 4 ± " in out
    assert "the qubits need stim circuits, or q=" in out


def test_rows_from_before_names_were_read_still_count(family):
    """As release 3ce9f95 wrote them for this circuit, with no d, p, rounds or qubits."""
    toric_dist.evaluate(circuit=family[0], shots=10, decoders=["matching"], csv="new.csv")
    [row] = sinter.read_stats_from_csv_files("new.csv")
    metadata = {key: row.json_metadata[key] for key in ("circuit", "format_version", "noise", "seed")}
    text = json.dumps(metadata | {"d": None, "p": None}, sort_keys=True, separators=(",", ":"))
    strong_id = hashlib.sha256(f"matching {text}".encode()).hexdigest()
    old = sinter.TaskStats(
        strong_id=strong_id, decoder="matching", json_metadata=json.loads(text), shots=1024, errors=999
    )
    Path("old.csv").write_text(f"{sinter.CSV_HEADER}\n{old.to_csv_line()}\n")
    [result] = toric_dist.evaluate(circuit=family[0], shots=1100, decoders=["matching"], csv="old.csv")
    [merged] = read_results([Path("old.csv")])
    assert (result.shots, merged.shots, merged.d) == (1100, 1100, 3)
    assert result.successes == merged.successes <= 101


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGINT, 130), (signal.SIGUSR1, 138)])
def test_an_eval_that_is_stopped_prints_what_it_has(family, stop, code):
    command = [sys.executable, "-m", "toric_dist", "eval", "--circuit", "family", *map(str, CHEAP), "--csv", "all.csv"]
    with subprocess.Popen(
        [*command, "--shots", str(10**9)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            eventually(lambda: Path("all.csv").exists() and Path("all.csv").read_text().count("\n") > 2, 120)
            run.send_signal(stop)
            out, err = run.communicate(timeout=120)
        finally:
            run.kill()  # or a failure would wait for all the shots
    assert (run.returncode, "these are the shots so far" in err) == (code, True)
    assert out.splitlines()[1].split()[:4] == ["matching", "3", "3", "0.003"]
