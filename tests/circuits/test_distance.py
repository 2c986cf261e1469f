"""A circuit's distance, beside enumeration and stim; and its faults, which are planted and simulated."""

import itertools
import json
import re
from pathlib import Path

import numpy as np
import pytest
import stim
from circuit_cases import memory
from hypothesis import given, settings
from hypothesis import strategies as st

from toric_dist import InputError
from toric_dist.circuits.analysis.distance import circuit_distance
from toric_dist.circuits.analysis.faults import FaultModel
from toric_dist.circuits.analysis.projection import projection_of
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.circuits.model.components import component_keys
from toric_dist.circuits.model.mechanisms import to_model
from toric_dist.circuits.solvers.ensemble.operators import Variants, searched

DETECTORS = 7


def distance(cli, source, *words):
    source.to_file("given")
    code, out, err = cli("analyze", "distance", "--circuit", "given", "--json", *words)
    assert code == 0, err
    return json.loads(out)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(4, 11))
def test_the_distance_of_any_small_model_is_that_of_enumeration(seed, count):
    rng = np.random.default_rng(seed)
    symptoms = rng.random((count, DETECTORS + 2)) < 0.35
    errors = [(0.01, [(tuple(np.flatnonzero(row[2:]).tolist()), int(row[0] + 2 * row[1]))]) for row in symptoms]
    model = to_model([error for error, row in zip(errors, symptoms, strict=True) if row.any()], DETECTORS, 2)
    subsets = np.array(list(itertools.product((0, 1), repeat=count)))
    sums = subsets @ symptoms % 2
    lengths = subsets.sum(axis=1)[sums[:, :2].any(axis=1) & ~sums[:, 2:].any(axis=1)]
    if not len(lengths):
        with pytest.raises(InputError, match=r"no distance|infinite"):
            circuit_distance(model, 60, rng)
        return
    faults, at_least = circuit_distance(model, 60, rng)
    assert len(faults) == at_least == lengths.min()


@pytest.mark.parametrize("circuit", [memory(d=5, rounds=3), colour_memory(5, 3, 0.001)], ids=["surface", "colour"])
def test_the_faults_that_are_named_flip_an_observable_and_no_detector(cli, circuit):
    found = distance(cli, circuit)
    assert (found["distance"], found["exact"], len(found["faults"])) == (5, True, 5)
    flips = [word for fault in found["faults"] for word in fault["flips"].split()]
    assert {word for word in flips if flips.count(word) % 2} == {"L0"}


def test_a_hook_is_named_by_its_gate_its_round_and_its_pauli(cli):
    """Only the third round's CX is noisy, and what it puts on both bits shortens a repetition code of five to four."""
    lines = ["R 0 1 2 3 4", "X_ERROR(0.01) 0 1 2 3 4", "TICK"]
    for round_ in (1, 2, 3):
        lines += ["CX 1 2 1 2", *["E(0.01) X1 X2"] * (round_ == 3), "TICK", "MPP Z0*Z1 Z1*Z2 Z2*Z3 Z3*Z4", "TICK"]
    lines += [*(f"DETECTOR rec[-{k}]" for k in (1, 2, 3, 4)), "M 0", "OBSERVABLE_INCLUDE(0) rec[-1]"]
    found = distance(cli, stim.Circuit("\n".join(lines)))
    assert [(own["pauli"], own["gate"], own["round"], own["tick"]) for own in found["faults"]][-1] == (
        "X1 X2",
        "CX 1 2",
        3,
        5,
    )
    assert (found["distance"], found["exact"]) == (4, True)


def test_a_fault_with_three_detectors_can_undercut_stims_graphlike_search(cli):
    chain = ["D0 L0", *(f"D{k} D{k + 1}" for k in range(5)), "D5", "D0 D6 D7", "D5 D6 D7"]
    model = stim.DetectorErrorModel("\n".join(f"error(0.01) {own}" for own in chain))
    assert (len(model.shortest_graphlike_error()), distance(cli, model)["distance"]) == (7, 4)


def test_what_is_not_ruled_out_in_time_is_called_a_bound(cli):
    colour_memory(9, 3, 0.001).to_file("colour.stim")
    assert re.match(
        r"the distance is at most \d+, and at least [2-8]\.",
        cli("analyze", "distance", "--circuit", "colour.stim", "--time", "0.2s")[1],
    )


def test_a_herald_is_no_detection(cli):
    circuit = "HERALDED_ERASE(0.01) 0 1 2\nDETECTOR rec[-1]\nDETECTOR rec[-2]\nDETECTOR rec[-3]\nM 0 1 2\n"
    circuit += "DETECTOR rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    assert distance(cli, stim.Circuit(circuit))["distance"] == 3


def test_a_circuit_without_noise_has_no_distance(cli):
    Path("ideal.stim").write_text(str(memory().without_noise()))
    code, _, err = cli("analyze", "distance", "--circuit", "ideal.stim")
    assert (code, "does it have noise" in err) == (2, True)


def test_variants_are_distinct_operators_and_hold_every_shortest_one():
    model = projection_of(FaultModel.of(memory(d=3, rounds=2).detector_error_model())).model
    keys, first = component_keys(model), next(filter(None, searched(model, np.random.default_rng(0))))
    rows = Variants(model, np.ones(len(keys)))(first, 5000)
    listed = {frozenset(row[row >= 0].tolist()) for row in rows}
    assert (len(listed), set(np.bitwise_xor.reduce(np.append(keys, np.uint64(0))[rows], axis=1))) == (len(rows), {1})
    shortest = {
        frozenset(own)
        for own in itertools.combinations(range(len(keys)), 3)
        if np.bitwise_xor.reduce(keys[list(own)]) == 1
    }
    assert {own for own in listed if len(own) == 3} == shortest
