"""The parts of the ensemble's search, beside plain twins."""

import itertools
import math

import numpy as np
import pytest
import scipy.sparse
import stim
import torch
from circuit_cases import shots_of
from hypothesis import given
from hypothesis import strategies as st

from toric_dist import MatrixDecoder
from toric_dist.circuits.css.bicycle import bicycle_matrices, bicycle_memory
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.circuits.inputs.matrices import listing_from
from toric_dist.circuits.inputs.shots import Shots
from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.solvers.ensemble.correction import new_correction, toggle_and_weigh
from toric_dist.circuits.solvers.ensemble.guide import log_odds_by
from toric_dist.circuits.solvers.ensemble.hypergraph import hypergraph_of
from toric_dist.circuits.solvers.ensemble.solver import EnsembleSolver
from toric_dist.circuits.solvers.weighing.guide_weights import INPUTS, fitted_guide
from toric_dist.circuits.solvers.weighing.network import control
from toric_dist.circuits.training.guide import GuideNetwork
from toric_dist.storage.shots.packing import packed
from toric_dist.support.compiled import stage
from toric_dist.support.words import as_words


@stage
def weighed(graph, correction, components):
    return toggle_and_weigh(graph, correction, components)


@stage
def guided(guide, inputs):
    return log_odds_by(guide, inputs)


def solver_of(source):
    model = source.detector_error_model() if isinstance(source, stim.Circuit) else source
    return EnsembleSolver(ErrorModel.of(model).components, control, 0)


def as_shots(events):
    return Shots.plain(as_words(packed(np.asarray(events, np.uint8))))


def every_stage(count):
    return np.full(count, -math.inf)


@given(st.integers(0, 10**6), st.permutations(range(4)))
def test_a_correction_is_as_likely_as_all_the_mechanisms_that_make_it_up(seed, order):
    """Two components in each basis, each alone or with either of the other's."""
    rows = np.array([[0, -1], [1, -1], [2, -1], [3, -1], [2, 0], [2, 1], [3, 0], [3, 1]])
    odds = 10 ** np.random.default_rng(seed).uniform(-3, -1, len(rows))
    ends, flips = np.column_stack([np.arange(4), np.full(4, 4)]), np.zeros((4, 1), np.uint64)
    model = ComponentModel(4, 1, ends, flips, np.zeros(4, np.int8), odds / (1 + odds), rows, np.array([0, 0, 1, 1]))
    graph = hypergraph_of(model)
    sets = (list(own) for size in range(1, 5) for own in itertools.combinations(range(len(rows)), size))
    total = sum(odds[own].prod() for own in sets if sorted(rows[own][rows[own] >= 0]) == [0, 1, 2, 3])
    assert weighed(graph, new_correction(graph), np.array(order, np.uint32)) == pytest.approx(np.log(total), abs=1e-4)


def test_the_guides_kernel_is_the_network_that_learns():
    inputs = np.random.default_rng(0).normal(-4, 5, (50, INPUTS)).astype(np.float32)
    expected = GuideNetwork.of(fitted_guide())(torch.tensor(inputs)).detach().numpy()
    assert [guided(fitted_guide(), row) for row in inputs] == pytest.approx(expected, abs=1e-3)


def test_each_stage_takes_fewer_shots():
    circuit = colour_memory(7, 7, 0.003)
    reached = solver_of(circuit).proposer().trace(as_shots(shots_of(circuit, 100)[0]))["work"] > 0
    first, second, third, *later = reached.sum(axis=0)
    assert 100 == first > second > third > later[-1]


def test_a_stage_keeps_what_the_earlier_ones_found_and_every_cycle_flips_no_detector():
    checks, logicals = bicycle_matrices(144)
    rng = np.random.default_rng(0)
    priors = rng.uniform(0.03, 0.1, checks.shape[1])
    model = ErrorModel(listing_from(checks, priors, logicals)).components
    proposer = EnsembleSolver(model, control, 0).proposer(every_stage(3))
    columns, cycles = model.checks[:, proposer.graph.components].toarray(), proposer.scratch.recombination.cycles
    gains = []
    for error in rng.random((30, len(priors))) < priors:
        gains.append(-np.diff(proposer.trace(as_shots([checks @ error % 2]))["weight"][0]))
        for cycle in cycles.entries[: cycles.counts[0]]:
            assert not (columns[:, cycles.components[cycle["start"] : cycle["stop"]]].sum(axis=1) % 2).any()
    assert np.min(gains) > -0.5  # weights leave out 1 - p
    assert (np.max(gains, axis=0)[:2] > 0.5).all()


def test_a_region_leaves_out_the_blocks_whose_defects_are_settled():
    """Forty blocks have one error each, and the last has half of a logical operator."""
    checks, logicals = bicycle_matrices(72)
    half = ErrorModel(listing_from(checks, 0.01, logicals))
    operator = EnsembleSolver(half.components, control, 0).strategy.listed.operators[0]
    many = listing_from(scipy.sparse.block_diag([checks] * 41), 0.01, np.tile(logicals, 41))
    proposer = EnsembleSolver(ErrorModel(many).components, control, 0).proposer(every_stage(1))
    last = half.components.checks[:, hypergraph_of(half.components).components[operator[:3]]].sum(axis=1) % 2
    proposer.trace(as_shots([np.concatenate([*checks.T[:40], last])]))
    region = proposer.scratch.region.graph
    nodes = proposer.graph.component_nodes[proposer.graph.component_starts[region.components]]
    assert set(nodes[: region.basis_components[2]] // len(checks)) == {40}
    assert np.diff(region.node_starts[: region.basis_nodes[2] + 1]).min() >= 2


def test_the_two_bases_of_a_region_explain_what_the_correction_does():
    circuit = bicycle_memory(36, 3, 0.004)
    proposer = solver_of(circuit).proposer(every_stage(2))
    graph, events = proposer.graph, shots_of(circuit, 40)[0]
    columns = scipy.sparse.csc_array(
        (np.ones(len(graph.component_nodes)), graph.component_nodes, graph.component_starts)
    )
    [(block, _)] = proposer(as_shots(events))
    for shot, correction in zip(events, np.split(block.corrections, block.starts[1:-1]), strict=True):
        assert np.array_equal(columns[:, correction].sum(axis=1) % 2, shot[graph.detectors])


def test_in_a_large_code_without_observables_no_correction_is_heavier_than_the_error():
    rng, seed = np.random.default_rng(0), np.zeros((48, 64), int)
    while seed.max() != 1:
        seed[:] = 0
        np.add.at(seed, (rng.permutation(np.repeat(np.arange(48), 4)), np.repeat(np.arange(64), 3)), 1)
    checks = scipy.sparse.hstack([scipy.sparse.kron(seed, np.eye(64)), scipy.sparse.kron(np.eye(48), seed.T)]).tocsr()
    errors = rng.random((200, checks.shape[1])) < 0.02
    corrections = MatrixDecoder(checks, 0.02).decode_batch((checks @ errors.T % 2).T.astype(bool))
    assert (corrections.sum(axis=1) <= errors.sum(axis=1)).all()
