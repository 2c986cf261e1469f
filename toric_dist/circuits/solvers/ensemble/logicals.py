"""The cycles that change the class, as logical cycles; and what the network sees of each of their components."""

import math

from toric_dist.circuits.model.components import SETTLED
from toric_dist.circuits.solvers.ensemble.beliefs import Beliefs
from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph
from toric_dist.circuits.solvers.ensemble.pool import ENTRIES
from toric_dist.circuits.solvers.ensemble.recombination import Recombination, claim, free, owner_of
from toric_dist.circuits.solvers.weighing.proposals import SIGN, WEIGHT, scaled_log
from toric_dist.support.arrays import Array, Floats, Indices
from toric_dist.support.compiled import called, float32, inner, int64, unsigned

_REACH = 9.0  # the highest cost of any logical cycle but the first
_TEMPER = 0.8  # a cost overstates the log odds, since fewer of the rival's variants have been found
_FIELD_SHARE = 0.3  # of a weight. The fields stand for all of the other basis's corrections, and not only those found.
_OF_LOGICAL = 2
_OF_COMPONENT = _OF_LOGICAL + 10


@called
def find_logicals(
    graph: Hypergraph,
    work: Recombination,
    members: int,
    logicals: Array,
    components: Indices,
    features: Floats,
    used: int,
) -> int:
    """Fill `logicals`, the cheapest first, and the rows of the others from `used` on. Returns the count of cycles."""
    cycles = work.cycles[1]
    entries = cycles.entries[: cycles.counts[ENTRIES]]
    for cycle in entries:
        cycle.best = cycle.odds * (1 + cycle.helped) / (1 + cycle.unhelped)
    count = 0
    while count < len(logicals):
        best = -1
        for k, cycle in enumerate(entries):
            if cycle.mask and cycle.best > (entries[best].best if best >= 0 else 0):
                best = k
        if best < 0 or (count and entries[best].best < math.exp(-_REACH)):
            break
        cycle = entries[best]
        own = cycles.components[cycle.start : cycle.stop]
        is_settled = False
        for component in own:
            is_settled |= graph.standings[component] == SETTLED
        if is_settled and used + len(own) <= len(components):
            logicals[count].start = used
            used += len(own)
            logicals[count].stop = used
            _describe(graph, work, best, members, logicals, count, components, features)
            count += 1
        cycle.best = 0
    _find_sites(graph, work, logicals[:count], components)
    return count


@inner
def _describe(
    graph: Hypergraph,
    work: Recombination,
    index: int,
    members: int,
    logicals: Array,
    count: int,
    components: Indices,
    out: Floats,
) -> None:
    """The correction's own variants count against a cycle that touches them, as its rival's are cycles too."""
    cycles = work.cycles[1]
    cycle = cycles.entries[index]
    own = cycles.components[cycle.start : cycle.stop]
    claim(graph, work, own, int64(0))
    variants = 0.0
    for other in cycles.entries[: cycles.counts[ENTRIES]]:
        if not other.mask and owner_of(graph, work, cycles.components[other.start : other.stop]) >= 0:
            variants += other.best
    free(graph, work, own)

    logical = logicals[count]
    logical.mask = cycle.mask
    logical.cost = -_TEMPER * math.log(cycle.best / (1 + variants))
    surplus = logical.cost + _TEMPER * math.log(cycle.odds)
    for k, component in enumerate(own):
        components[logical.start + k] = component
        row = out[logical.start + k]
        row[:] = 0
        row[SIGN] = -1 if work.taken[component] else 1
        # The signed weights add up to the cost, so that a new network starts level with the control.
        row[WEIGHT] = -_TEMPER * math.log(work.odds[component]) + row[SIGN] * surplus / len(own)
        row[_OF_LOGICAL] = min(logical.cost, 20) / 4
        row[_OF_LOGICAL + 1] = min(logical.cost - logicals[0].cost, 10) / 4
        row[_OF_LOGICAL + 2] = count > 0
        row[_OF_LOGICAL + 3] = math.log1p(variants)
        row[_OF_LOGICAL + 4] = min(math.log1p(cycle.helped), 10) / 2
        row[_OF_LOGICAL + 5] = min(math.log1p(cycle.unhelped), 10) / 2
        row[_OF_LOGICAL + 6] = cycle.votes / members
        row[_OF_LOGICAL + 7] = math.log(members) / 2 - 1
        row[_OF_LOGICAL + 8] = 8 / len(own) - 1
        row[_OF_LOGICAL + 9] = scaled_log(work.odds[component])


@inner
def _find_sites(graph: Hypergraph, work: Recombination, logicals: Array, components: Indices) -> None:
    for index, logical in enumerate(logicals):
        site = owner_of(graph, work, components[logical.start : logical.stop])
        logical.site = index if site < 0 else site
        claim(graph, work, components[logical.start : logical.stop], int64(logical.site))
    for logical in logicals:
        free(graph, work, components[logical.start : logical.stop])


@called
def describe_components(
    graph: Hypergraph,
    beliefs: Beliefs,
    work: Recombination,
    first_lane: int,
    lanes: int,
    components: Indices,
    features: Floats,
) -> None:
    """Fill the columns that the beliefs of these lanes give, and blend their fields into the weights."""
    for k, component in enumerate(components):
        out = features[k, _OF_COMPONENT:]
        lowest, highest = float32(math.inf), float32(-math.inf)
        for lane in range(first_lane, first_lane + lanes):
            belief = max(beliefs.log_odds[component, lane], float32(-16)) / 4
            lowest, highest = min(lowest, belief), max(highest, belief)
            out[0] += belief / lanes
            out[1] += (belief > 0) / lanes
            out[2] += beliefs.fields[component, lane] / lanes
        features[k, WEIGHT] = (1 - _FIELD_SHARE) * features[k, WEIGHT] - _FIELD_SHARE * math.log(out[2])
        out[2] = scaled_log(out[2])
        out[3] = lowest
        out[4] = highest
        out[5] = beliefs.log_odds[component, first_lane] / 8
        out[6] = scaled_log(beliefs.fields[component, first_lane])
        out[7] = min(scaled_log(beliefs.odds[component, first_lane]), 3)
        out[8] = scaled_log(beliefs.priors.total[component, first_lane])
        out[9] = scaled_log(beliefs.priors.lone[component, first_lane])
        _describe_neighbours(graph, beliefs, work, first_lane, component, out[10:])


@inner
def add_up_costs(logicals: Array, features: Floats) -> None:
    for logical in logicals:
        logical.cost = 0
        for row in features[logical.start : logical.stop]:
            logical.cost += row[SIGN] * row[WEIGHT]


@inner
def _describe_neighbours(
    graph: Hypergraph, beliefs: Beliefs, work: Recombination, lane: int, component: int, out: Floats
) -> None:
    """Of the components that share a detector with this one, or a mechanism."""
    nodes = graph.component_nodes[graph.component_starts[component] : graph.component_starts[component + 1]]
    lit = taken = plausible = likely = field = partnered = float32(0)
    for node in nodes:
        lit += beliefs.defects[node, lane]
        for other in graph.node_components[graph.node_starts[node] : graph.node_starts[node + 1]]:
            if unsigned(other) != unsigned(component):
                taken += work.taken[other]
                plausible += beliefs.log_odds[other, lane] > -4
                likely += min(beliefs.odds[other, lane], 1)
                field += min(beliefs.fields[other, lane], 1)
    for partner in graph.priors.partners[graph.priors.starts[component] : graph.priors.starts[component + 1]]:
        partnered += work.taken[partner]
    out[0] = len(nodes) / 2 - 1.5
    out[1] = lit - 1
    out[2] = lit / len(nodes)
    out[3] = taken / len(nodes)
    out[4] = math.log1p(plausible / len(nodes))
    out[5] = scaled_log(likely)
    out[6] = scaled_log(field)
    out[7] = partnered
