import subprocess
import sys
from pathlib import Path

import reference
from processes import metrics, never_go_back

import toric_dist
from toric_dist.toric.classical.matching import matching_corrections
from toric_dist.toric.lattice.geometry import lattice_of, to_bits

ERRORS = reference.random_errors(3, 0.1, 20_000)


def success(run):
    """Fallbacks count as failures."""
    details = toric_dist.Decoder.load(run).decode_details(reference.syndromes(ERRORS))
    return (reference.succeeded(ERRORS, details.corrections) & ~details.fallbacks).mean()


RECIPE = {"preset": "fast", "inputs": "syndrome", "finish": "forest", "margin": 0}
RECIPE |= {"d": 3, "depth": 2, "probe_shots": 0, "learning_rate": 3e-3}


def matching_success():
    corrections = matching_corrections(lattice_of(3), reference.syndromes(ERRORS))
    return reference.succeeded(ERRORS, to_bits(corrections)).mean()


def test_q_learning_beats_matching_from_the_syndrome_alone():
    """Serial and counted in updates, so that the result does not depend on how the machine schedules processes."""
    assert success(toric_dist.train(updates=1, serial=True, **RECIPE)) < matching_success() - 0.2
    assert success(toric_dist.train(updates=2500, serial=True, **RECIPE)) > matching_success() + 0.01


def test_the_default_run_teaches_its_agent_many_flips_a_pass_in_a_fraction_of_the_updates():
    run = toric_dist.train(d=3, depth=2, updates=500, serial=True, probe_shots=0)
    agent, matching = toric_dist.evaluate(run, p=0.1, shots=20_000, decoders=["agent", "matching"], workers=1)
    assert agent.successes > matching.successes + 200


def test_three_processes_keep_their_pace_and_run_from_a_script_without_a_main_guard():
    script = f"import toric_dist\nprint('once')\ntoric_dist.train('run', updates=300, **{RECIPE})\n"
    Path("script.py").write_text(script)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stdout) == (0, "once\n"), done.stderr
    last = metrics()[-1]
    assert never_go_back(metrics())
    assert last["samples"] == 300 * 64
    assert abs(last["samples"] - 2 * (last["transitions"] - 2000)) < 2000


def test_hindsight_learns_to_beat_matching_from_the_syndrome_alone():
    run = toric_dist.train(
        preset="depolarizing", d=3, inputs="syndrome", depth=2, updates=500, serial=True, probe_shots=0
    )
    assert success(run) > matching_success() + 0.01


def test_a_papers_preset_runs_as_three_processes_too():
    run = toric_dist.train(
        preset="colomer", d=3, updates=12, batch_size=4, samples_per_insert=4, actors=2, probe_shots=0
    )
    assert run.updates == 12
    assert metrics(run)[-1]["idle_seconds"].keys() == {"learner", "io", "actor0", "actor1"}
