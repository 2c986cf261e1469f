"""The first stage beside PyMatching, and the distance that it keeps."""

import numpy as np
import pymatching
import pytest
import stim
from circuit_cases import INPUTS, correlated, failures, half_paths, memory, shots_of
from hypothesis import given, settings
from hypothesis import strategies as st

from toric_dist import CircuitDecoder
from toric_dist.circuits.inputs.shots import Changes, Shots
from toric_dist.circuits.model.components import NO_COMPONENT
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.solvers.matching.calibration import fitted
from toric_dist.circuits.solvers.matching.first_stage import decoding_graph_of, match_all, new_matcher, with_hints
from toric_dist.circuits.solvers.matching.graph import graph_of
from toric_dist.circuits.solvers.matching.solver import MatchingSolver
from toric_dist.circuits.solvers.weighing.network import control
from toric_dist.storage.shots.packing import packed
from toric_dist.support.words import as_words


def random_graph(rng, nodes):
    """Connected, with odd cycles for blossoms to form on, and perhaps no boundary."""
    pairs = {(int(rng.integers(node)), node) for node in range(1, nodes)}
    pairs |= {tuple(sorted(rng.choice(nodes, 2, replace=False).tolist())) for _ in range(2 * nodes)}
    edges = [f"D{a} D{b}" for a, b in sorted(pairs)] + [
        f"D{k}" for k in rng.choice(nodes, rng.integers(3), replace=False)
    ]
    lines = [f"error({rng.uniform(0.01, 0.3)}) {edge}{' L0' * (k % 5 == 0)}" for k, edge in enumerate(edges)]
    return stim.DetectorErrorModel("\n".join(lines))


def strip(rng, length, width):
    """A grid with random diagonals and uneven noise. Its distance is `length`."""
    nodes = np.arange((length - 1) * width).reshape(-1, width)
    edges = [f"D{k} L0" for k in nodes[0]] + [f"D{k}" for k in nodes[-1]]
    for one, other in ((nodes[1:], nodes[:-1]), (nodes[:, 1:], nodes[:, :-1])):
        edges += [f"D{a} D{b}" for a, b in zip(one.flat, other.flat, strict=True)]
    edges += [f"D{a} D{b}" for a, b in zip(nodes[1:, 1:].flat, nodes[:-1, :-1].flat, strict=True) if rng.random() < 0.5]
    p = 10 ** rng.uniform(-6, -2)
    return stim.DetectorErrorModel("\n".join(f"error({p * rng.uniform(0.5, 2)}) {edge}" for edge in edges))


def first_stage(model, events):
    components = ErrorModel.of(model).components
    graph = graph_of(components)
    weighted = decoding_graph_of(graph, components)
    found = match_all(graph, weighted, new_matcher(graph, weighted, 16), Shots.plain(as_words(packed(events))))
    return graph, weighted, found, np.split(found.corrections, found.starts[1:])[:-1]


@given(st.integers(0, 10**6), st.integers(4, 40))
@settings(max_examples=60)
def test_on_random_graphs_a_correction_clears_its_shot_and_is_as_light_as_pymatchings(seed, nodes):
    model = random_graph(np.random.default_rng(seed), nodes)
    events = shots_of(model, 30, seed)[0]
    graph, weighted, _, corrections = first_stage(model, events)
    theirs = pymatching.Matching.from_detector_error_model(model).decode_batch(events, return_weights=True)[1]
    assert [weighted.weights[edges].sum() for edges in corrections] == pytest.approx(theirs, abs=0.02)
    for shot, edges in zip(events, corrections, strict=True):
        assert np.array_equal(
            np.bincount(graph.ends[edges].ravel(), minlength=nodes + 1)[:-1] % 2, shot[graph.detectors]
        )


def test_the_gap_is_close_to_that_of_a_second_matching_with_the_class_forced():
    model = strip(np.random.default_rng(3), length=7, width=6)
    noisy = stim.DetectorErrorModel("\n".join(f"error(0.05) {str(error).partition(') ')[2]}" for error in model))
    events = shots_of(noisy, 1000)[0]
    forced = stim.DetectorErrorModel(str(noisy).replace("L0", f"D{noisy.num_detectors}"))
    matching = pymatching.Matching.from_detector_error_model(forced)
    even, odd = (
        matching.decode_batch(np.pad(events, ((0, 0), (0, 1)), constant_values=flip), return_weights=True)[1]
        for flip in (0, 1)
    )
    excess = first_stage(noisy, events)[2].gaps - np.abs(even - odd)
    assert (np.abs(excess) < 0.2).mean() > 0.9
    assert (excess > 0.2).mean() < 0.01


@pytest.mark.parametrize("changed", [0, 50])
def test_with_hints_a_correction_is_as_light_as_pymatchings_under_weights_from_the_errors_themselves(changed):
    model = memory("surface_code:rotated_memory_z", 3, 3, 0.01).detector_error_model(decompose_errors=True)
    components, events = ErrorModel.of(model).components, shots_of(model, 300)[0]
    graph = graph_of(components)
    hinted = with_hints(graph, decoding_graph_of(graph, components), quiet=0.2, beside=0.5)
    rng, priors = np.random.default_rng(0), np.tile(components.probabilities, (300, 1))
    owners, named = np.nonzero(rng.random(priors.shape) < changed / priors.shape[1])
    priors[owners, named] *= rng.uniform(0.1, 5, len(owners))
    shots = Shots(as_words(packed(events)), Changes.of(300, owners, named, priors[owners, named]))
    found = match_all(graph, hinted, new_matcher(graph, hinted, 16), shots)
    checks = np.eye(model.num_detectors + 1, dtype=np.uint8)[:-1, components.ends].sum(axis=2)
    for shot, odds, edges in zip(
        events, priors / (1 - priors), np.split(found.corrections, found.starts[1:]), strict=False
    ):
        errors = [(own, row[row != NO_COMPONENT]) for own, row in zip(odds, components.components, strict=True)]
        totals = sum(own * np.bincount(row, minlength=len(components.ends)) for own, row in errors)
        defects = shot @ checks
        lifts = np.where(defects == checks.sum(axis=0), 0.5 / totals, 0.5 / np.sqrt(totals)) * defects
        raised = np.zeros(len(totals))
        for own, row in errors:
            raised[row] += own * (1 if len(row) == 1 else 0.2 + lifts[row[::-1]])
        weights = -np.log(raised.clip(max=1))
        _, theirs = pymatching.Matching(checks, weights).decode(shot & (components.bases > 0), return_weight=True)
        assert weights[graph.components[edges]].sum() == pytest.approx(theirs, abs=0.02)


def test_hints_spare_most_low_gap_shots_the_weighing_and_lose_next_to_nothing():
    model = memory("surface_code:rotated_memory_z", 5, 5, 0.005).detector_error_model(decompose_errors=True)
    events, flips = shots_of(model, 20_000)
    solver, shots = MatchingSolver(ErrorModel.of(model).components, control, 0), Shots.plain(as_words(packed(events)))
    search, matchings = solver.search(shots._replace(with_confidence=False)), solver.match(shots)
    assert np.array_equal(search.result.flips, solver.search(shots).result.flips)
    low = np.flatnonzero(matchings.gaps < fitted().low_gap_for(solver.lightest))
    unspared = solver.weighed(search._replace(result=search.first), solver.propose(shots, matchings, low), control)
    ours, theirs = ((own.result.classes != flips[:, 0]).sum() for own in (search, unspared))
    assert len(search.rounds[0].shots) < len(low) / 3
    assert ours <= 1.02 * theirs < 0.8 * (matchings.classes != flips[:, 0]).sum()


def assert_keeps_distance(model, distance, shots, seed=0):
    events, flips = half_paths(model, (distance - 1) // 2, shots, np.random.default_rng(seed))
    plain = pymatching.Matching.from_detector_error_model(model).decode_batch(events)
    predicted, confidence = CircuitDecoder.load(model).decode_details(events)
    assert failures(predicted, flips) <= max(failures(plain, flips), failures(correlated(model, events), flips))
    assert confidence[(predicted != flips)[:, 0] & (plain == flips)[:, 0]].max(initial=0) < 0.99


@pytest.mark.parametrize(
    ("code", "d", "p"),
    [
        ("surface_code:rotated_memory_z", 7, 1e-3),
        ("surface_code:rotated_memory_x", 11, 1e-6),
        ("repetition_code:memory", 25, 1e-3),
    ],
)
def test_faults_on_under_half_of_a_logical_path_are_corrected_as_often_as_by_matching(code, d, p):
    assert_keeps_distance(memory(code, d, 5, p).detector_error_model(decompose_errors=True), d, 1000)


@given(st.integers(0, 10**6), st.sampled_from([5, 9, 15, 21]), st.integers(1, 6))
def test_the_distance_is_kept_on_random_graphs(seed, length, width):
    assert_keeps_distance(strip(np.random.default_rng(seed), length, width), length, 100, seed)


def test_a_long_chain_and_three_faults_at_d_7_are_corrected(cli):
    chain = CircuitDecoder.load(INPUTS / "chain.dem")
    assert chain.decode_batch(np.eye(10))[:, 0].tolist() == [1] * 5 + [0] * 5
    model = stim.Circuit.from_file(INPUTS / "three_faults.stim").detector_error_model(decompose_errors=True)
    events = stim.read_shot_data_file(path=INPUTS / "three_faults.dets", format="dets", num_detectors=336)
    printed = cli("decode", "--circuit", INPUTS / "three_faults.stim", "--in", INPUTS / "three_faults.dets")[1]
    assert list(map(int, printed.split())) == correlated(model, events)[:, 0].tolist()
