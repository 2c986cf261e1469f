"""The price of a schedule and its parts, beside enumeration and stim's error model."""

import itertools
from collections import Counter

import numpy as np
import pytest
from css_cases import HAMMING, random_checks, surface
from hypothesis import given, settings
from hypothesis import strategies as st

from toric_dist.circuits.css.bicycle import bicycle_code
from toric_dist.circuits.css.code import CssCode
from toric_dist.circuits.css.memory import css_memory
from toric_dist.circuits.css.noise import Noise, noise_of
from toric_dist.circuits.css.schedule import colouring, depth_of, layers_of, schedule_from
from toric_dist.scheduling import faults
from toric_dist.scheduling.annealing import Annealer
from toric_dist.scheduling.faults import Faults, Side
from toric_dist.scheduling.information_sets import NONE, light_operators
from toric_dist.scheduling.pricing import Pricing
from toric_dist.scheduling.symmetry import random_orbits, symmetries_of
from toric_dist.scheduling.timing import timed_worths

SEEDS = st.integers(0, 10**6)


def annealed(code, depth, rng, orbits=None, prices=None):
    annealer = Annealer(
        code, noise_of(code, None, None), np.arange(len(code.gate_checks)) if orbits is None else orbits
    )
    rows = np.arange(len(annealer.checks))
    return annealer(
        None, depth, rows, np.zeros((len(rows), 1)) if prices is None else annealer.by_row(prices), 0.5, 200_000, rng
    )


@given(SEEDS)
def test_the_light_operators_are_those_of_enumeration(seed):
    rng = np.random.default_rng(seed)
    columns, costs = rng.integers([1 << 6, 4], size=(11, 2)).astype(np.uint64), rng.uniform(1.5, 3, 11)
    sets = [list(own) for size in range(1, 8) for own in itertools.combinations(range(11), size)]
    cycles = [set(own) for own in sets if not np.bitwise_xor.reduce(columns[own, 0])]
    whole = [own for own in cycles if not any(other < own for other in cycles)]
    operators = {
        frozenset(own): costs[list(own)].sum() for own in whole if np.bitwise_xor.reduce(columns[list(own), 1])
    }
    bound = min((cost for own, cost in operators.items() if max(own) < 9), default=np.inf) + 7
    wanted = {own: cost for own, cost in operators.items() if cost < bound and not {9, 10} <= own}
    if len({int(np.bitwise_xor.reduce(columns[own, 0])) for own in sets if max(own) < 9}) == 64:  # the first 9 span all
        rows, totals = light_operators(columns, costs, 9, 3000, rng)
        assert dict(zip((frozenset(row[row != NONE].tolist()) for row in rows), totals, strict=True)) == pytest.approx(
            wanted
        )
        assert (len(rows), (rows[:, 1:] < 9).all()) == (len(wanted), True)


@given(SEEDS)
def test_the_sum_over_times_is_that_of_enumeration(seed):
    rng = np.random.default_rng(seed)
    late, worths = rng.integers(64, size=(5, 3)).astype(np.uint64), rng.uniform(0.1, 1, (5, 3))
    table = Faults(np.zeros(0, int), worths, late, np.bitwise_or.reduce(late, axis=1), rng.uniform(0.1, 1, 64))
    total = 0
    for times in itertools.product(range(3), repeat=5):
        odd = int(np.bitwise_xor.reduce(late[range(5), times]))
        total += worths[range(5), times].prod() * table.measurements[[bit for bit in range(6) if odd >> bit & 1]].prod()
    level = worths[:, 0].prod() * (not late[:, 0].any())
    assert timed_worths(np.array([[3, 0, 4, 1, 2, NONE]]), table, 0.0) == pytest.approx([total - level])


@pytest.mark.parametrize("pauli", "XZ")
def test_the_faults_of_a_round_are_those_that_stim_finds(monkeypatch, pauli):
    """With every share of the noise counted, and rates so low that they add."""
    monkeypatch.setattr(faults, "OF_A_CNOT", 4 / 15)
    monkeypatch.setattr(faults, "OF_AN_IDLE", 2 / 3)
    code, rng, other = bicycle_code(18)[0], np.random.default_rng(0), "Z" if pauli == "X" else "X"
    noise = Noise._make(own * rng.uniform(0.5, 2, len(own)) for own in noise_of(code, None, 1e-6))
    schedule, ours, theirs = annealed(code, 9, rng), Counter(), Counter()
    table = Side(code, noise, pauli).faults(schedule)
    for worths, lates, flipped in zip(table.worths, table.late.tolist(), table.flipped.tolist(), strict=True):
        ours.update(
            {
                (late ^ flipped, late): worth**2 / 4
                for worth, late in zip(worths, lates, strict=True)
                if worth and late != flipped
            }
        )
    ours.update({(1 << check, 1 << check): table.measurements[check] ** 2 / 4 for check in code.checks_of(other)})
    model = css_memory(code, schedule, noise, other, 5).detector_error_model().flattened()
    places = model.get_detector_coordinates()
    for error in (own for own in model if own.type == "error"):
        lit = [places[own.val] for own in error.targets_copy() if own.is_relative_detector_id()]
        lit = [
            (int(ancilla) - code.qubits, round_)
            for ancilla, round_ in lit
            if ancilla - code.qubits in code.checks_of(other)
        ]
        if min((round_ for _, round_ in lit), default=0) == 2:
            theirs[tuple(sum(1 << check for check, own in lit if own == round_) for round_ in (2, 3))] += (
                error.args_copy()[0]
            )
    assert ours == pytest.approx(theirs, rel=1e-3)


@settings(max_examples=10)
@given(SEEDS)
def test_annealing_gives_valid_schedules_for_uneven_codes(seed):
    code, rng = CssCode(*random_checks(seed)), np.random.default_rng(seed)
    usual = colouring(code, rng)
    prices = Pricing(code, noise_of(code, None, None), 1, rng).possible_hooks(usual, np.arange(code.checks), 0.1)
    schedule = annealed(code, depth_of(usual) + 1, rng, random_orbits(code, symmetries_of(code), 9, rng), prices / 1e3)
    assert (schedule_from(code, layers_of(code, schedule)) == schedule).all()


def test_annealing_repairs_the_few_rules_that_a_large_code_is_left_with():
    code, rng = CssCode(*surface(25)), np.random.default_rng(0)
    assert depth_of(schedule_from(code, layers_of(code, annealed(code, 8, rng)))) == 8


def test_a_bicycle_code_has_twelve_orbits_and_a_valid_schedule_of_seven_layers():
    code, rng = bicycle_code(72)[0], np.random.default_rng(0)
    orbits = min((random_orbits(code, symmetries_of(code), 9, rng) for _ in range(10)), key=np.max)
    schedule = schedule_from(code, layers_of(code, annealed(code, 8, rng, orbits)))
    assert (orbits.max() + 1, len(set(zip(orbits, schedule, strict=True)))) == (12, 12)


def test_priced_hooks_lead_annealing_to_the_surface_codes_full_distance():
    code, rng = CssCode(*surface(5)), np.random.default_rng(0)
    noise, usual = noise_of(code, None, None), colouring(code, rng)
    pricing = Pricing(code, noise, 1, rng)
    prices = pricing.possible_hooks(usual, np.arange(code.checks), 1)
    schedules = [annealed(code, 6, rng, prices=own) for own in (None, 5 * prices / np.median(prices[prices > 0]))]
    distances = [
        [len(css_memory(code, own, noise, basis, 2).shortest_graphlike_error()) for basis in "XZ"] for own in schedules
    ]
    assert min(distances[0]) < 5 == min(distances[1])
    assert np.divide(*pricing(schedules, 1)) > 1.5


def test_the_worst_hook_is_one_beside_the_bad_gate():
    code, rng = CssCode(HAMMING, HAMMING), np.random.default_rng(0)
    noise, schedule = noise_of(code, None, None), colouring(code, rng)
    first, second = sorted(np.flatnonzero(code.gate_checks == 4), key=schedule.__getitem__)[:2]
    noise.cnot[second] = 0.1
    hook = Pricing(code, noise, 1, rng).worst_hooks(schedule, 1)[0]
    pair, support = set(code.gate_qubits[[first, second]]), set(np.flatnonzero(HAMMING[1]))
    assert (hook.basis, hook.check, set(hook.qubits) in (pair, support - pair)) == ("Z", 1, True)
    assert 0.1 < hook.share < 1
