"""Where nothing can be matched: errors of less than half the distance, and the search that finds them."""

import itertools

import numpy as np
import pytest
import stim
from circuit_cases import failures, memory, shots_of, symptoms
from hypothesis import given
from hypothesis import strategies as st

from toric_dist import CircuitDecoder
from toric_dist.circuits.analysis.faults import scaled
from toric_dist.circuits.css.bicycle import bicycle_matrices, bicycle_memory
from toric_dist.circuits.generated.colour_memory import colour_memory
from toric_dist.circuits.inputs.matrices import listing_from
from toric_dist.circuits.inputs.shots import Changes, Shots
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.solvers.ensemble.branching import MOST_FOUND, Limits, branch, fewest_possible, new_branching
from toric_dist.circuits.solvers.ensemble.distance import lightest_of
from toric_dist.circuits.solvers.ensemble.hypergraph import hypergraph_of
from toric_dist.circuits.solvers.ensemble.pool import new_pool
from toric_dist.circuits.solvers.ensemble.solver import EnsembleSolver
from toric_dist.circuits.solvers.weighing.network import control
from toric_dist.storage.shots.packing import packed
from toric_dist.support.words import as_words


def components_of(circuit):
    return ErrorModel.of(circuit.detector_error_model()).components


@given(st.integers(0, 10**6), st.integers(1, 3))
def test_branching_finds_the_corrections_that_enumeration_does(seed, most):
    rng = np.random.default_rng(seed)
    checks = rng.random((9, 16)) < 0.25
    checks[rng.integers(9, size=16), np.arange(16)] = True
    graph = hypergraph_of(ErrorModel(listing_from(checks, 0.01, np.ones(16)), may_match=False).components)
    columns = [
        sum(1 << int(node) for node in own) for own in np.split(graph.component_nodes, graph.component_starts[1:-1])
    ]
    error = rng.choice(len(columns), 3, replace=False).astype(np.uint32)

    def syndrome(members):
        return np.bitwise_xor.reduce([columns[member] for member in members])

    sets = (own for size in range(1, most + 1) for own in itertools.combinations(range(len(columns)), size))
    wanted = {own for own in sets if syndrome(own) == syndrome(error) != 0}
    work, pool = new_branching(graph), new_pool(MOST_FOUND, 1000)
    branch(graph, work, error, Limits(most, 10**9), pool)
    found = {tuple(sorted(pool.components[own["start"] : own["stop"]])) for own in pool.entries[: pool.counts[0]]}
    assert found == wanted
    assert fewest_possible(graph, work, error) <= min(map(len, wanted), default=3) + 1e-3
    assert not work.covers.any()
    assert (work.blocked == -1).all()


@pytest.mark.parametrize(
    ("circuit", "faults"),
    [(colour_memory(5, 2, 0.001), 5), (colour_memory(7, 3, 0.001), 7), (bicycle_memory(72, 2, 0.001), 6)],
)
def test_forcing_an_observable_finds_the_distance(circuit, faults):
    assert lightest_of(components_of(circuit)).distance.faults == faults


def test_the_distance_of_a_code_without_observables_is_that_of_its_lightest_cycle():
    checks = bicycle_matrices(72)[0]
    distance = lightest_of(ErrorModel(listing_from(checks, 0.01, None)).components).distance
    assert distance == (pytest.approx(6 * np.log(99)), 6)


def test_chains_of_three_faults_do_not_defeat_the_colour_code_of_distance_seven():
    """Each chain hides as many of its detectors as it can, which is what misleads belief propagation."""
    model = scaled(colour_memory(7, 3, 0.001).detector_error_model(), 0.1)
    (priors, faults), rng = symptoms(model), np.random.default_rng(0)
    small = np.flatnonzero(faults[:, :-1].sum(axis=1) <= 3)
    links, chains = faults[small].astype(np.float32), [rng.integers(len(small), size=1500)]
    for _ in range(2):
        overlaps = (links[chains].sum(axis=0) % 2)[:, :-1] @ links[:, :-1].T
        is_link = (overlaps > 0) & (overlaps < links[:, :-1].sum(axis=1))
        chains.append((is_link * rng.random(is_link.shape)).argmax(axis=1))
    events, flips = np.split(links[chains].sum(axis=0) % 2 == 1, [-1], axis=1)
    decoder = CircuitDecoder.load(model)
    wrong = np.flatnonzero(decoder.decode_batch(events) != flips)
    # Four common faults can be likelier than three rare ones. Only then may the class be wrong.
    planted = np.log(priors[small[np.array(chains)[:, wrong]]]).sum(axis=0)
    assert (decoder.decode_to_errors(events[wrong]) @ np.log(priors) >= planted - 1e-6).all()
    assert len(wrong) <= 3


def test_a_component_never_pairs_with_two():
    """D0 alone is the other basis. Three faults explain the shot only if two of them share it, and two suffice."""
    lines = ["error(1e-4) D0", "error(1e-4) D0 D1 D2", "error(1e-4) D0 D1 L0", "error(1e-4) D3"]
    lines += [
        "error(1e-4) D1 D2",
        "error(1e-4) D1 L0",
        "error(1e-4) D2 D4",
        "error(1e-6) D0 D2 D4",
        "error(2e-5) D3 D4",
    ]
    ballast = colour_memory(5, 2, 0.0001).detector_error_model().flattened()
    model = ballast + stim.DetectorErrorModel(f"shift_detectors {ballast.num_detectors}\n" + "\n".join(lines))
    events = np.append(np.zeros(ballast.num_detectors), [1, 0, 1, 1, 0, 1]).astype(bool)[: model.num_detectors]
    exact = CircuitDecoder.load(stim.DetectorErrorModel("\n".join(lines))).decode(events[-5:])
    assert CircuitDecoder.load(model).decode(events).tolist() == exact.tolist() == [0]


def test_a_code_that_fails_less_often_follows_smaller_gains():
    def tolerance(d, p):
        return EnsembleSolver(components_of(colour_memory(d, 3, p)), control, 0).strategy.tolerances[0]

    assert tolerance(7, 0.0005) < tolerance(7, 0.002) < tolerance(5, 0.002)


def test_the_forecast_weighs_a_correction_by_its_shots_own_priors():
    """Three flips, of which none, one, two or all are erased."""
    checks, logicals = bicycle_matrices(72)
    model = ErrorModel(listing_from(checks, 0.02, logicals), may_match=False).components
    struck = model.components[:3, 0]
    defects = np.bincount(model.ends[struck].ravel(), minlength=model.detectors + 1)[:-1] % 2
    owners, erased = np.tril_indices(4, -1)
    events = as_words(packed(np.tile(defects, (4, 1)).astype(np.uint8)))
    shots = Shots(events, Changes.of(4, owners, erased, np.full(len(erased), 0.5)))
    signs = EnsembleSolver(model, control, 0).proposer().trace(shots)[:, 0]
    assert signs["weight"] == pytest.approx(np.log(49) * np.array([3, 2, 1, 0]), abs=1e-3)
    assert signs["discount"] == pytest.approx(np.log(49) * np.array([0, 1, 2, 3]), abs=1e-3)


def test_no_shot_is_surer_than_two_faults_that_cancel_allow():
    """Ten of the errors have a twin of another class."""
    checks, logicals = bicycle_matrices(72)
    twins = listing_from(np.hstack([checks, checks[:, :10]]), 0.002, np.hstack([logicals, 1 - logicals[:, :10]]))
    solver = EnsembleSolver(ErrorModel(twins, may_match=False).components, control, 0)
    quiet = Shots.plain(np.zeros((1, 1), np.uint64))
    assert solver.search(quiet).result.failure_probabilities == pytest.approx([10 * 0.002**2], rel=0.25)


def test_the_listed_rivals_are_those_of_a_plain_sum():
    """One fault is too far from any of them for it to be kept as a cycle."""
    checks, logicals = bicycle_matrices(72)
    model = ErrorModel(listing_from(checks, 0.02, logicals), may_match=False).components
    solver, operators = EnsembleSolver(model, control, 0), lightest_of(model).operators
    struck = operators[0, :1]
    defects = np.bincount(model.ends[struck].ravel(), minlength=model.detectors + 1)[:-1] % 2
    signs = solver.proposer().trace(Shots.plain(as_words(packed(defects[None].astype(np.uint8)))))[:, 0]
    shared = np.isin(operators, struck).sum(axis=1)
    odds = (49.0 ** (2 * shared - (operators >= 0).sum(axis=1)))[shared > 0]
    assert signs["unmet_rivals"] == pytest.approx([odds.sum()], rel=0.01)


def test_at_low_noise_a_quiet_shot_is_as_sure_as_the_distance_makes_it():
    circuit = colour_memory(7, 3, 0.0001)
    quiet = np.zeros((1, circuit.num_detectors), bool)
    assert CircuitDecoder.load(circuit).decode_details(quiet).confidence[0] > 1 - 1e-11


def test_a_model_whose_other_basis_is_no_graph_sends_its_doubts_to_the_ensemble():
    """Each detector of the other basis gets a twin, which tells nothing new but would count its evidence twice."""
    circuit = memory(d=3, rounds=4, p=0.008)
    plain = circuit.detector_error_model(decompose_errors=True).flattened()
    others = np.flatnonzero(ErrorModel.of(plain).components.bases == 0).tolist()
    lines = []
    for error in (line for line in plain if line.type == "error"):
        own = {target.val for target in error.targets_copy() if target.is_relative_detector_id()}
        lines.append(
            str(error) + "".join(f" ^ D{plain.num_detectors + k}" for k, one in enumerate(others) if one in own)
        )
    decoder = CircuitDecoder.load(stim.DetectorErrorModel("\n".join(lines)))
    assert "ensemble of BP-OSD for shots in doubt" in repr(decoder)

    events, flips = shots_of(circuit, 4000)
    twinned = np.hstack([events, events[:, others]])
    predicted, confidence = decoder.decode_details(twinned)
    assert failures(predicted, flips) <= 1.1 * failures(CircuitDecoder.load(circuit).decode_batch(events), flips)
    assert failures(predicted, flips) == pytest.approx((1 - confidence).sum(), rel=0.3)
    flipped = decoder.decode_to_errors(twinned[:300]).astype(int) @ symptoms(decoder.error_model)[1] % 2
    assert np.array_equal(flipped, np.hstack([twinned, predicted])[:300])
