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
from toric_dist.evaluation.families import findings_in
from toric_dist.evaluation.merging import read_results
from toric_dist.evaluation.sinter_names import stated_by, terms_in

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
    return toric_dist.Result(decoder="x", shots=shots, successes=shots - failures, observables=1, family="", **stated)


def describe_families(results, target):
    return [finding.line for finding in findings_in(results, target)]


@pytest.mark.parametrize(
    "name", ["d=5,p=0.001,r=15,c=x.stim", "r=15,c=x,p=1e-3,d=5.dem", "c=x,d=5,p=.001,r=15,q=49.stim"]
)
def test_a_name_is_read_as_sinter_reads_it(name):
    theirs, ours = sinter.comma_separated_key_values(name), stated_by(terms_in(name))
    assert (*map(ours.numbers.get, ("d", "p", "rounds", "qubits")), ours.rest) == (*map(theirs.get, "dprq"), {"c": "x"})


def test_lambda_and_the_qubits_are_those_of_the_law_that_made_the_counts():
    lines = describe_families([ideal(d, 0.002, 40 * d) for d in (3, 5, 7)], 1e-12)
    # 0.03 / 5^15 is just under 1e-12.
    assert lines[-1].startswith("Λ of x at p=0.002: 5 ± ")
    assert lines[-1].endswith("1e-12 a round needs d=29 and 1,681 qubits")


def test_the_error_bar_of_lambda_is_its_spread_even_where_the_largest_code_seldom_fails():
    rng = np.random.default_rng(0)
    fits = [findings_in([ideal(d, 0.001, d, 200_000, rng) for d in (3, 5, 7, 9)], 1e-9)[-1].figures for _ in range(200)]
    assert np.mean([fit["lambda"] for fit in fits]) == pytest.approx(10, rel=0.03)
    assert np.mean([fit["lambda_error"] for fit in fits]) == pytest.approx(
        np.std([fit["lambda"] for fit in fits]), rel=0.25
    )


def test_a_family_above_its_threshold_is_projected_to_no_size():
    lines = describe_families([ideal(d, p, 1) for d in (3, 5, 7) for p in (0.004, 0.007, 0.012)], 1e-12)
    assert "does not show that a larger code is better" in lines[-1]
    assert "needs d=" in lines[-2]


def test_a_threshold_is_found_on_a_grid_with_gaps():
    points = [(d, p) for d in (3, 5, 7) for p in (0.004, 0.005, 0.006, 0.007, 0.008, 0.009) if (d, p) != (7, 0.004)]
    rates = {(d, p): 0.2 + 10 * (p - 0.0065) * d ** (1 / 1.5) for d, p in points}
    results = [
        toric_dist.Result(
            decoder="x", d=d, p=p, rounds=d, observables=1, noise="c", shots=10**6, successes=round(10**6 * (1 - rate))
        )
        for (d, p), rate in rates.items()
    ]
    assert findings_in(results, 1e-12)[0].figures["threshold"] == pytest.approx(0.0065, abs=0.00005)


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
    assert (code, "they count once" in err, json.loads(out.splitlines()[0])["qubits"]) == (0, True, 17)
    assert {row.json_metadata["d"] for row in sinter.read_stats_from_csv_files("0.csv")} == {3, 5}


def test_two_folders_with_the_same_names_are_two_families_and_resume_what_each_had_alone(cli):
    for folder, share in (("X", 1), ("Z", 2)):
        Path(folder).mkdir()
        for d in (3, 5):
            memory(d=d, rounds=d, p=0.003 * share).to_file(f"{folder}/d={d},p=0.003,r={d}.stim")
    cli("eval", "--circuit", "X", *CHEAP, "--shots", 1024, "--csv", "both.csv")
    out = cli("eval", "--circuit", "X", "--circuit", "Z", *CHEAP, "--shots", 4096, "--csv", "both.csv")[1]
    lines = [line for line in out.splitlines() if "Λ of" in line]
    assert [line[:4] for line in lines] == ["X/: ", "Z/: "]
    assert sum(row.shots for row in sinter.read_stats_from_csv_files("both.csv")) == 4 * 4096
    assert lines == [line for line in cli("analyze", "family", "both.csv")[1].splitlines() if "Λ of" in line]

    for folder in "XZ":
        cli("eval", "--circuit", folder, *CHEAP, "--shots", 4096, "--csv", f"{folder}.csv")
    assert "2 results have d=3 and p=0.003" in cli("analyze", "family", "X.csv", "Z.csv")[1]
    out = cli("analyze", "family", "X.csv", "Z.csv", "--family", "file")[1]
    assert [line[7:] for line in out.splitlines() if "Λ of" in line] == [line[4:] for line in lines]


def test_the_same_shots_count_once_whatever_rounds_were_stated(family):
    for rounds in (None, 7):
        toric_dist.evaluate(circuit=family[0], shots=100, rounds=rounds, decoders=["matching"], csv=f"{rounds}.csv")
    assert [result.shots for result in read_results([Path("None.csv"), Path("7.csv")])] == [100]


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
