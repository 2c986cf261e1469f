"""One shot's search: a first look at the whole graph, and then stages in its unsettled region while they gain enough.

A stage has twice the legs of the one before it. In a leg, 16 members propagate their beliefs, and each offers a
candidate by OSD.
"""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.ensemble.beliefs import (
    HISTORY,
    Beliefs,
    conclude,
    new_beliefs,
    noise_of,
    propagate,
    shake,
)
from toric_dist.circuits.solvers.ensemble.correction import (
    WEIGHED,
    Correction,
    change,
    mask_of,
    new_correction,
    own_part,
    whole,
)
from toric_dist.circuits.solvers.ensemble.degeneracy import Degeneracy, ShortCycles, new_degeneracy
from toric_dist.circuits.solvers.ensemble.diagnostics import Surroundings, diagnose, surroundings_of
from toric_dist.circuits.solvers.ensemble.forecast import LAST_STAGE, Forecaster, forecast
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.ensemble.light_errors import LightErrors, hear, new_light_errors, seek_light_errors
from toric_dist.circuits.solvers.ensemble.listed import Listed, meet_listed
from toric_dist.circuits.solvers.ensemble.logicals import FOUND, Rivals, find_logicals, new_rivals, verdict
from toric_dist.circuits.solvers.ensemble.osd import COLUMNS, Depth, Osd, new_osd, solve
from toric_dist.circuits.solvers.ensemble.pool import copy, sum_of
from toric_dist.circuits.solvers.ensemble.recombination import Recombination, absorb, improve, new_recombination
from toric_dist.circuits.solvers.ensemble.region import Region, focus, new_region
from toric_dist.circuits.solvers.ensemble.tuning import Tuning
from toric_dist.circuits.solvers.weighing.guide_weights import Guide
from toric_dist.support.arrays import Array, Floats, Indices
from toric_dist.support.compiled import called, inner, int64
from toric_dist.support.lanes import LANES_32

_COLUMN, _WEIGHING = 300, 40  # messages that take as long. Work is counted and not timed, so that a fit repeats.


class Strategy(NamedTuple):
    """All that is the same for every shot of a model."""

    tuning: Tuning
    guide: Guide
    forecaster: Forecaster
    tolerances: Floats
    """For each stage but the last, the gain above which a shot goes on."""
    short: ShortCycles
    listed: Listed
    distance: int = 0
    """That is to be kept, in faults: an error of fewer than half is always a candidate, and stands unless one
    correction is likelier."""
    lightest: float = 0.0
    """The weight of a logical operator."""
    is_typical: bool = False
    is_thorough: bool = False
    """As in `Lightest`."""


class Scratch(NamedTuple):
    beliefs: Beliefs
    """Of the first look."""
    region: Region
    noise: Floats
    osd: Osd
    correction: Correction
    recombination: Recombination
    degeneracy: Degeneracy
    light_errors: LightErrors
    rivals: Rivals
    surroundings: Surroundings
    candidates: Indices
    """(2, components): a member's, and the one that equals the correction."""
    classes: Indices
    """Of this stage's members."""
    layers: Floats


def new_scratch(graph: Hypergraph, strategy: Strategy) -> Scratch:
    recombination = new_recombination(graph, strategy.tuning.reach)
    return Scratch(
        beliefs=new_beliefs(graph),
        region=new_region(graph),
        noise=noise_of(strategy.tuning.noise),
        osd=new_osd(graph),
        correction=new_correction(graph),
        recombination=recombination,
        degeneracy=new_degeneracy(graph, strategy.short, recombination.cycles),
        light_errors=new_light_errors(graph),
        rivals=new_rivals(recombination),
        surroundings=surroundings_of(graph),
        candidates=np.zeros((2, len(graph.components) + 1), np.uint32),
        classes=np.zeros(LANES_32 << len(strategy.tolerances), np.uint64),
        layers=np.zeros((2, max(strategy.forecaster.first.shape)), np.float32),
    )


@called
def search(
    graph: Hypergraph, strategy: Strategy, work: Scratch, lane: int, is_plain: bool, trace: Array
) -> tuple[int, float]:
    """For the shot whose first look had this lane. It leaves a correction, its rivals, and signs for each stage.

    Returns the last stage, and the log odds against all classes that no rival stands for.
    """
    for stage, signs in enumerate(trace):
        work.osd.counts[COLUMNS] = work.correction.counts[WEIGHED] = 0
        members = _run_legs(graph, strategy, work, lane, stage, signs) if stage else _begin(graph, strategy, work, lane)
        _judge(graph, strategy, work, lane, members, signs)
        signs.work += _COLUMN * work.osd.counts[COLUMNS] + _WEIGHING * work.correction.counts[WEIGHED]
        signs.stage, signs.has_turned = stage, stage > 0 and signs.chosen != trace[stage - 1].chosen
        margin, gain = forecast(strategy.forecaster, signs, work.layers)
        # A rival needs a whole logical operator, of which the correction can have paid for no more than its weight.
        # One such rival is allowed for each component.
        bound = strategy.lightest - 2 * signs.whole_weight - math.log(len(graph.components))
        if is_plain and bound > 0:
            margin, gain = max(margin, bound), min(gain, math.exp(-bound))
        if stage >= LAST_STAGE:  # the forecast knows no longer search, which might mend any failure
            gain = signs.known + math.exp(-max(margin, 0.0))
        signs.gain = gain
        if stage == len(strategy.tolerances) or gain <= strategy.tolerances[stage]:
            break
    return stage, margin


@called
def _begin(graph: Hypergraph, strategy: Strategy, work: Scratch, lane: int) -> int:
    correction, candidate, beliefs = work.correction, work.candidates[0], work.beliefs
    work.recombination.cycles.counts[:] = 0
    change(graph, correction, candidate[: copy(whole(correction), candidate, int64(0))])
    for basis in range(2):
        depth = Depth(strategy.tuning.floor, strategy.tuning.columns * basis)
        own, rival = solve(graph, beliefs.defects, lane, beliefs.fields, beliefs.means[lane], basis, depth, work.osd)
        change(graph, correction, own)
    absorb(graph, correction, work.recombination, own, rival)
    return 0


@called
def _run_legs(graph: Hypergraph, strategy: Strategy, work: Scratch, lane: int, stage: int, signs: np.record) -> int:
    """Returns the count of members."""
    correction, region, tuning = work.correction, work.region, strategy.tuning
    own, legs, rounds = region.graph, 1 << (stage - 1), max(int64(tuning.rounds), HISTORY)
    settled = region.settled[: focus(graph, work.beliefs, lane, correction, strategy.guide, tuning, stage, region)]
    for leg in range(legs):
        shake(own, region.beliefs, work.noise, legs + leg, not leg)
        propagate(own, region.beliefs, rounds)
        conclude(own, region.beliefs)
        same = work.candidates[1, : sum_of(settled, whole(correction), correction.odd, work.candidates[1])]
        for member in range(LANES_32):
            mask = _offer(graph, tuning, work, member, same)
            work.classes[leg * LANES_32 + member] = mask ^ mask_of(graph, settled)
        signs.progress += improve(graph, correction, work.recombination)
    signs.work += legs * LANES_32 * rounds * own.node_starts[own.basis_nodes[2]]
    return legs * LANES_32


@inner
def _offer(graph: Hypergraph, tuning: Tuning, work: Scratch, member: int, same: Indices) -> int:
    """Keep the cycles that lead to a member's candidate, and to its rival. Returns its class within the region."""
    region, candidate, start = work.region, work.candidates[0], int64(0)
    defects, fields, log_odds = region.beliefs.defects, region.beliefs.fields, region.beliefs.means[member]
    for basis in range(2):
        depth = Depth(tuning.leg_floor, tuning.columns * basis)
        own, rival = solve(region.graph, defects, member, fields, log_odds, basis, depth, work.osd)
        for place in own:
            region.votes[place] += 1
        if not basis:
            start = _renumber(region, own, candidate, start)
    for places in (own, rival):
        absorb(
            graph, work.correction, work.recombination, candidate[: _renumber(region, places, candidate, start)], same
        )
        if mask_of(region.graph, own) == mask_of(region.graph, rival):
            break
    return mask_of(region.graph, own)


@inner
def _renumber(region: Region, places: Indices, out: Indices, start: int) -> int:
    for k, place in enumerate(places):
        out[start + k] = region.graph.components[place]
    return start + len(places)


@called
def _judge(graph: Hypergraph, strategy: Strategy, work: Scratch, lane: int, members: int, signs: np.record) -> None:
    """Add the rivals that need no beliefs, weigh them all, and fill in the signs."""
    correction, recombination, tuning, light = work.correction, work.recombination, strategy.tuning, work.light_errors
    budget = members * len(graph.node_components)
    signs.fewest = seek_light_errors(graph, correction, strategy.distance, budget, tuning, light)
    hear(graph, work.beliefs, lane, correction, work.osd, recombination, tuning, light)
    for _ in range(2):
        signs.progress += improve(graph, correction, recombination)
        signs.unmet_rivals = meet_listed(graph, work.beliefs, lane, correction, recombination, tuning, strategy.listed)
        if not find_logicals(graph, correction, recombination, work.degeneracy, tuning, work.rivals):
            break
    diagnose(graph, work.beliefs, lane, correction, work.region, members, work.surroundings, signs)
    turn, signs.known = verdict(work.rivals)
    signs.chosen, signs.rivals = mask_of(graph, own_part(correction)) ^ turn, work.rivals.counts[FOUND]
    agreeing = 0
    for mask in work.classes[:members]:
        agreeing += mask == signs.chosen
    signs.agreement = agreeing / members if members else 1.0
    signs.operator, signs.is_thorough = strategy.lightest * strategy.is_typical, strategy.is_thorough
