import itertools

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

from toric_dist.code_search.cellulation import code_at, square
from toric_dist.code_search.erasure import Erasures, erased_rank, failures


def rank(matrix):
    """Over GF(2)."""
    basis = []
    for row in (int("0" + "".join(map(str, row)), 2) for row in matrix):
        for vector in basis:
            row = min(row, row ^ vector)
        basis += [row] * (row > 0)
    return len(basis)


def grown(choices):
    code = square()
    for choice in choices:
        code = code.after(code.moves[choice % len(code.moves)]) if code.moves else code
    return code


codes = st.lists(st.integers(0, 10_000), max_size=50).map(grown)


def test_the_start_is_the_toric_code_with_the_papers_count_of_moves():
    lit = reference.syndromes(np.eye(36, dtype=np.uint8)).T
    assert np.array_equal(square().vertices.checks, lit[:9, 18:])
    assert np.array_equal(square().faces.checks, lit[9:, :18])
    assert (len(square().moves), sum(len(code_at((move,)).moves) for move in range(36))) == (36, 1440)


@given(codes)
def test_any_moves_leave_a_code_of_two_logical_qubits(code):
    hx, hz, logical_x, logical_z = code.matrices().values()
    assert not (hx @ hz.T % 2).any()
    assert code.qubits - rank(hx) - rank(hz) == 2
    assert not (logical_x @ hz.T % 2).any()
    assert not (logical_z @ hx.T % 2).any()
    assert np.array_equal(logical_x @ logical_z.T % 2, np.eye(2))
    for checks in (hx, hz):
        assert set(checks.sum(axis=1)) <= set(range(3, 9))
        assert len({column.tobytes() for column in checks.T}) == code.qubits


@given(codes)
def test_walking_the_faces_gives_the_dual_and_walking_those_gives_the_code(code):
    def walk(cells):
        following = {a: b for cell in cells for a, b in itertools.pairwise((*cell, cell[0]))}
        return {dart: following[dart ^ 1] for dart in following}

    for graph, dual in ((code.vertices, code.faces), (code.faces, code.vertices)):
        assert walk(graph.cells) == {a: b for cell in dual.cells for a, b in itertools.pairwise((*cell, cell[0]))}
    assert code.dual().dual() == code


@given(codes, st.floats(0.1, 0.9), st.integers(0, 999))
def test_union_find_agrees_with_rank(code, rate, seed):
    graph, workspace = code.vertices, np.empty((2, code.qubits), np.uint8)
    ends, seams = graph.ends.astype(np.uint8), ([1, 2] @ graph.seams).astype(np.uint8)
    for erased in np.random.default_rng(seed).random((10, code.qubits)) < rate:
        expected = rank(np.vstack([graph.checks, graph.seams])[:, erased]) - rank(graph.checks[:, erased])
        assert erased_rank(ends, seams, np.flatnonzero(erased).astype(np.uint8), *workspace) == expected


def exact_ranks(checks, logicals, rates):
    """The chance of erasing 0, 1 and 2 logical operators, from all 2^qubits erasures."""
    qubits = len(rates)
    subsets = np.arange(1 << qubits)

    def parity(row):
        return np.bitwise_count(subsets & int(row @ (1 << np.arange(qubits)))) & 1

    silent = ~np.any([parity(row) for row in checks], axis=0)
    covered = (silent << (parity(logicals[0]) + 2 * parity(logicals[1]))).astype(np.uint8)
    chances = np.ones(1)
    for qubit in range(qubits):  # an erasure covers whatever its subsets cover
        halves = covered.reshape(-1, 2, 1 << qubit)
        halves[:, 1] |= halves[:, 0]
        chances = np.outer([1 - rates[qubit], rates[qubit]], chances).ravel()
    return np.bincount(np.bitwise_count(covered) // 2, chances, 3)


def test_the_estimate_agrees_with_enumeration_of_the_18_qubit_code():
    rates = np.stack([np.linspace(0, 0.4, 18), np.full(18, 0.1)])
    rates[0, 3] = 1
    hx, hz, logical_x, logical_z = square().matrices().values()
    exact = np.convolve(exact_ranks(hz, logical_z, rates[0]), exact_ranks(hx, logical_x, rates[1]))
    ranks = Erasures(square(), rates).ranks(2_500_001, seed=0, threads=2)
    assert np.array_equal(ranks, Erasures(square(), rates).ranks(2_500_001, seed=0))
    assert ranks.sum() == 2_500_001
    assert (np.abs(ranks - ranks.sum() * exact) < 4 * np.sqrt(ranks.sum() * exact) + 1).all()
    assert failures(ranks, "guess") / ranks.sum() == pytest.approx(exact @ [0, 1 / 2, 3 / 4, 7 / 8, 15 / 16], rel=0.01)


def test_three_added_qubits_can_meet_the_papers_target_and_two_cannot():
    hx, _, logical_x, _ = code_at((10, 1, 10)).matrices().values()
    assert 1 - exact_ranks(hx, logical_x, [0.1] * 21)[0] == pytest.approx(7.09e-4, abs=1e-6)
    paths = [(first, second) for first in (0, 18) for second in range(40)]  # all vertex or face splits start alike
    assert (
        min(Erasures(code_at(path), np.outer([0, 0.1], np.ones(20))).ranks(100_000, 0)[1:].sum() for path in paths)
        > 120
    )
