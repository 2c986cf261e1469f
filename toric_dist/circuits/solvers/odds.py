"""The odds of the components, as the model gives them and as each lane's shot changes them."""

from typing import Any, NamedTuple

import numpy as np

from toric_dist.circuits.inputs.shots import Changes
from toric_dist.circuits.model.components import NO_COMPONENT, ComponentModel
from toric_dist.support.arrays import Flags, Floats, Indices
from toric_dist.support.compiled import called, float32, inner, int64
from toric_dist.support.lanes import aligned_lanes, load, spread, store

LEAST_ODDS = 1e-12  # of a component by itself, even if it only ever comes with others


class Priors(NamedTuple):
    """A `link` joins a component to a mechanism that has several. The links of one mechanism form a ring."""

    lone: Floats
    """(components,): the odds of the mechanism that is this component and no other."""
    total: Floats
    """(components,): summed over all its mechanisms."""
    starts: Indices
    """Component c has the links from here to the next component's."""
    linked: Floats
    """(links,): the odds of each one's mechanism."""
    rings: Indices
    """(links,): the next link."""
    partners: Indices
    """(links,): the next link's component."""
    mechanisms: Floats
    """(mechanisms,): their odds."""
    places: Indices
    """(mechanisms,): one of its links; or, if it is lone, -1 minus its component."""
    least_lone_share: float
    """Of the total."""


def priors_of(model: ComponentModel, order: Indices, least_lone_share: float = 0) -> Priors:
    """Component k is the model's `order[k]`."""
    rows = np.append(np.argsort(order), NO_COMPONENT)[model.components]
    odds = model.probabilities / (1 - model.probabilities)
    counts = (rows != NO_COMPONENT).sum(axis=1)
    is_lone = counts == 1
    components = rows[~is_lone][rows[~is_lone] != NO_COMPONENT]
    lasts = np.cumsum(counts[~is_lone]) - 1
    following = np.arange(1, len(components) + 1)
    following[lasts] -= counts[~is_lone]
    by_component = np.argsort(components, kind="stable")
    links = np.argsort(by_component)
    linked = np.repeat(odds[~is_lone], counts[~is_lone])
    places = -1 - rows[:, 0]
    places[~is_lone] = links[lasts]
    lone = np.bincount(rows[is_lone, 0], odds[is_lone], len(order)).clip(min=LEAST_ODDS)
    total = lone + np.bincount(components, linked, len(order))
    return Priors(
        lone=np.maximum(lone, least_lone_share * total).astype(np.float32),
        total=total.astype(np.float32),
        starts=np.searchsorted(components[by_component], np.arange(len(order) + 1)).astype(np.uint32),
        linked=linked[by_component].astype(np.float32),
        rings=links[following[by_component]].astype(np.uint32),
        partners=components[following[by_component]].astype(np.uint32),
        mechanisms=odds.astype(np.float32),
        places=places.astype(np.int32),
        least_lone_share=np.float32(least_lone_share),  # type: ignore[arg-type]
    )


class Odds(NamedTuple):
    """Those of `Priors`, with the lanes as a last axis."""

    lone: Floats
    total: Floats
    linked: Floats
    is_changed: Flags
    """Whether any lane differs from the priors; and whether `linked` does, which is left unread until then."""


def new_odds(priors: Priors) -> Odds:
    lone, total, linked = (aligned_lanes(own.shape, np.float32) for own in (priors.lone, priors.total, priors.linked))
    return Odds(lone, total, linked, np.array([True, False]))


@inner
def reset(priors: Priors, odds: Odds) -> None:
    """Put the priors into every lane."""
    for component in range(len(priors.lone) if odds.is_changed[0] else 0):
        store(odds.lone, (component,), priors.lone[component])
        store(odds.total, (component,), priors.total[component])
    odds.is_changed[:] = False


@inner
def odds_of(prior: float) -> float:
    return float32(prior) / float32(1 - prior)


@called
def change(priors: Priors, odds: Odds, changes: Changes, shot: int, lanes: range) -> None:
    """Put a shot's changes into lanes that have been reset."""
    for k in range(changes.starts[shot], changes.stops[shot]):
        new = odds_of(changes.priors[k])
        rise = new - priors.mechanisms[changes.errors[k]]
        first = link = int64(priors.places[changes.errors[k]])
        if first >= 0 and not odds.is_changed[1]:
            for each in range(len(priors.linked)):
                store(odds.linked, (each,), priors.linked[each])
            odds.is_changed[1] = True
        odds.is_changed[0] = True
        while True:
            component = int64(priors.partners[link]) if first >= 0 else -1 - first
            for lane in lanes:
                if first >= 0:
                    odds.linked[link, lane] = new
                lone = odds.lone[component, lane] if first >= 0 else new
                total = max(odds.total[component, lane] + rise, lone)
                odds.total[component, lane] = total
                odds.lone[component, lane] = max(lone, priors.least_lone_share * total)
            link = int64(priors.rings[link]) if first >= 0 else first
            if link == first:
                break


@inner
def link_lanes(priors: Priors, odds: Odds, link: int) -> Any:
    return load(odds.linked, (link,)) if odds.is_changed[1] else spread(priors.linked[link])


@inner
def link_odds(priors: Priors, odds: Odds, link: int, lane: int) -> float:
    return float32(odds.linked[link, lane] if odds.is_changed[1] else priors.linked[link])
