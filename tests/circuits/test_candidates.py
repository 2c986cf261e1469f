import numpy as np
import pymatching
import pytest
import stim
from circuit_cases import memory, posteriors, shots_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csc_matrix

import toric_dist
from toric_dist.circuits.device.expectation import expected_shares
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.source import error_model_of
from toric_dist.circuits.solvers.matching.descent import descend, new_descent
from toric_dist.circuits.solvers.matching.graph import graph_of
from toric_dist.circuits.training.searcher import Searcher
from toric_dist.storage.shots.packing import packed

CIRCUITS = {
    "surface": memory(d=5, p=0.01),
    "torus": toric_dist.stim_circuit(d=4, p=0.008, noise="circuit", rounds=3),
    "long": memory(rounds=40, p=0.01),
}


def incidence(graph):
    columns = np.repeat(np.arange(len(graph.ends)), 2)
    return csc_matrix((np.ones(len(columns), np.uint8), (graph.ends.ravel(), columns)))[: len(graph.detectors)]


@pytest.mark.parametrize("name", CIRCUITS)
def test_corrections_clear_their_shots_and_logicals_are_cycles_that_change_the_class(name):
    problem = ErrorModel.of(error_model_of(CIRCUITS[name]))
    graph, events = graph_of(problem.components), shots_of(CIRCUITS[name], 300)[0]
    checks, matched = incidence(graph), slice(graph.basis_nodes[1], None)
    shots, proposals = Searcher(problem)(packed(events))[0].rounds[0].by_block()[0]
    events = events[shots]
    for shot, edges in enumerate(np.split(proposals.corrections, proposals.starts[1:-1])):
        assert np.array_equal((checks[:, edges].sum(axis=1).A1 % 2)[matched], events[shot, graph.detectors][matched])
        assert proposals.classes[shot] == np.bitwise_xor.reduce(graph.masks[edges])
    assert len(proposals.logicals) > 50
    for logical in proposals.logicals:
        edges = proposals.edges[logical["start"] : logical["stop"]]
        assert not (checks[:, edges].sum(axis=1) % 2).any()
        assert logical["mask"] == np.bitwise_xor.reduce(graph.masks[edges]) != 0
    assert np.isfinite(proposals.features).all()


@pytest.mark.parametrize("name", CIRCUITS)
def test_within_its_class_the_descent_mostly_reaches_the_weight_that_pymatching_finds(name):
    graph, rng = graph_of(ErrorModel.of(error_model_of(CIRCUITS[name])).components), np.random.default_rng(0)
    graph = graph._replace(masks=0 * graph.masks)
    checks, descent, excess = incidence(graph), new_descent(graph), []
    for _ in range(60):
        weights = rng.uniform(2, 7, len(graph.ends)).astype(np.float32)
        start = rng.random(len(weights)) < 0.012
        descent.costs[:] = np.where(start, -weights, weights)
        descent.pending[: start.sum()], descent.counts[:2] = np.flatnonzero(start), (start.sum(), 0)
        descend(graph, descent)
        syndrome = checks @ start % 2
        assert np.array_equal(checks @ (descent.costs < 0) % 2, syndrome)
        lightest = weights @ pymatching.Matching.from_check_matrix(checks, weights).decode(syndrome)
        excess.append(np.array([weights @ start, weights @ (descent.costs < 0)]) - lightest)
    before, after = np.transpose(excess)
    assert (after < 0.01).mean() > 2 / 3
    assert after.sum() < 0.2 * before.sum()


@given(st.lists(st.floats(0.01, 0.4), min_size=6, max_size=6), st.integers(0, 15))
def test_beliefs_are_exact_where_there_is_no_loop(probabilities, pattern):
    # Each mechanism flips an observable of its own, so that enumeration gives its posterior.
    targets = ["D0", "D0 D1", "D1", "D1 ^ D2", "D2 D3", "D3"]
    lines = [f"error({probability}) {own}" for probability, own in zip(probabilities, targets, strict=True)]
    events = tuple(pattern >> bit & 1 for bit in range(4))
    exact = posteriors(stim.DetectorErrorModel("\n".join(f"{line} L{k}" for k, line in enumerate(lines))))[events]
    expected = sum(probability * np.array(struck) for struck, probability in exact.items())
    edges = ErrorModel.of(stim.DetectorErrorModel("\n".join([lines[0] + " L0", *lines[1:]]))).components
    found = expected_shares(edges, packed(np.array([events] * 16, np.uint8)))
    assert np.sort(found) == pytest.approx(np.sort(expected), abs=2e-3)
