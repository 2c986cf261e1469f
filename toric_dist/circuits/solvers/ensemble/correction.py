"""The likeliest correction so far, and the odds of changing it.

A correction is as likely as all the ways in which its components pair into mechanisms, each with at most one partner
of the other basis.
"""

import math
from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.ensemble.hypergraph import Hypergraph, links_of, nodes_of
from toric_dist.circuits.solvers.ensemble.pool import sum_of
from toric_dist.support.arrays import Flags, Floats, Indices
from toric_dist.support.compiled import called, inner, int64, unsigned, view

NOBODY = -1
OWN, LENGTH, VERSION, WEIGHED = range(4)


class Correction(NamedTuple):
    taken: Flags
    """(components,)."""
    components: Indices
    """The same as a list, in which those of the observables' basis come first."""
    counts: Indices
    """Of those, of all, of the changes so far, and of the components that have been weighed."""
    lone: Floats
    total: Floats
    linked: Floats
    """The shot's priors, which the caller fills in."""
    owners: Indices
    """(nodes,): all `NOBODY` between uses."""
    odd: Flags
    """(components,): all false between uses."""
    spare: Indices


def new_correction(graph: Hypergraph) -> Correction:
    count, priors = len(graph.components), graph.priors
    return Correction(
        taken=np.zeros(count, bool),
        components=np.zeros(count + 1, np.uint32),
        counts=np.zeros(4, np.int64),
        lone=priors.lone.copy(),
        total=priors.total.copy(),
        linked=priors.linked.copy(),
        owners=np.full(len(graph.detectors), NOBODY, np.int32),
        odd=np.zeros(count, bool),
        spare=np.zeros(count + 1, np.uint32),
    )


@view
def whole(correction: Correction) -> Indices:
    return correction.components[: correction.counts[LENGTH]]


@view
def own_part(correction: Correction) -> Indices:
    """In the observables' basis."""
    return correction.components[: correction.counts[OWN]]


@called
def change(graph: Hypergraph, correction: Correction, components: Indices) -> None:
    toggle(correction, components)
    count = sum_of(whole(correction), components, correction.odd, correction.spare)
    own, last = 0, count
    for component in correction.spare[:count]:
        is_own = component >= graph.basis_components[1]
        last -= not is_own
        correction.components[own if is_own else last] = component
        own += is_own
    correction.counts[OWN], correction.counts[LENGTH] = own, count
    correction.counts[VERSION] += 1


@inner
def toggle(correction: Correction, components: Indices) -> None:
    """For a trial, which the caller undoes: the list stays as it is."""
    for component in components:
        correction.taken[component] = not correction.taken[component]


@called
def toggle_and_weigh(graph: Hypergraph, correction: Correction, components: Indices) -> float:
    """Returns the log odds that are gained."""
    total, gained, lost = 0.0, 1.0, 1.0
    for component in components:
        was_taken = correction.taken[component]
        correction.taken[component] = False
        odds = odds_beside(graph, correction, component)
        correction.taken[component] = not was_taken
        gained *= 1.0 if was_taken else odds
        lost *= odds if was_taken else 1.0
        if min(gained, lost) < 1e-200 or max(gained, lost) > 1e50:
            total, gained, lost = total + math.log(gained / lost), 1.0, 1.0
    correction.counts[WEIGHED] += len(components)
    return total + math.log(gained / lost)


@inner
def log_odds_of(graph: Hypergraph, correction: Correction, components: Indices) -> float:
    log_odds = toggle_and_weigh(graph, correction, components)
    toggle(correction, components)
    return log_odds


@inner
def odds_beside(graph: Hypergraph, correction: Correction, component: int) -> float:
    """Of adding a component: alone, or with a partner, which then has none of its other choices.

    This is Godsil's recursion for the matchings of a graph. It is exact where at most four components are linked.
    """
    partners, taken, lone, linked = graph.priors.partners, correction.taken, correction.lone, correction.linked
    odds = lone[component]
    for link in links_of(graph, component):
        partner = partners[link]
        if taken[partner]:
            of_partner = lone[partner]
            for second in links_of(graph, partner):
                rival = partners[second]
                if taken[rival]:
                    of_rival = lone[rival]
                    for third in links_of(graph, rival):
                        if taken[partners[third]] and partners[third] != partner:
                            of_rival += linked[third] / lone[partners[third]]
                    of_partner += linked[second] / of_rival
            odds += linked[link] / of_partner
    return float(odds)


@called
def faults_in(graph: Hypergraph, correction: Correction) -> int:
    """The mechanisms that make it up, if its components are paired greedily."""
    faults = correction.counts[LENGTH]
    for component in whole(correction)[correction.counts[OWN] :]:
        for link in links_of(graph, component):
            partner = graph.priors.partners[link]
            if correction.taken[partner] and not correction.odd[partner]:
                correction.odd[partner] = True
                faults -= 1
                break
    for component in own_part(correction):
        correction.odd[component] = False
    return int64(faults)


@inner
def mask_of(graph: Hypergraph, components: Indices) -> int:
    mask = unsigned(0)
    for component in components:
        mask ^= graph.masks[component]
    return mask


@called
def owner_of(graph: Hypergraph, correction: Correction, components: Indices) -> int:
    """Who has claimed one of their detectors."""
    for component in components:
        for node in nodes_of(graph, component):
            if correction.owners[node] != NOBODY:
                return int64(correction.owners[node])
    return int64(NOBODY)


@called
def claim(graph: Hypergraph, correction: Correction, components: Indices, owner: int) -> None:
    for component in components:
        for node in nodes_of(graph, component):
            correction.owners[node] = owner


@inner
def free(graph: Hypergraph, correction: Correction, components: Indices) -> None:
    claim(graph, correction, components, int64(NOBODY))
