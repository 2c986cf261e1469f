"""From a window's correction, in components, to the errors that make it up."""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.decode.slicing import Slice
from toric_dist.circuits.inputs.shots import Changes
from toric_dist.circuits.model.components import NO_COMPONENT, SETTLED
from toric_dist.circuits.model.error_model import ErrorModel, as_solved
from toric_dist.circuits.solvers.solution import Solution
from toric_dist.support.arrays import Flags, Floats, Indices
from toric_dist.support.compiled import inner, stage

_LEAST_ODDS = 1e-30


class Naming(NamedTuple):
    """Errors are counted from the model's error `first`."""

    first: int
    odds: Floats
    components: Indices
    """(errors, most components)."""
    starts: Indices
    errors: Indices
    """Component c is part of `errors[starts[c] : starts[c + 1]]`, of which the window commits every component."""


def naming_of(model: ErrorModel, errors: range, sliced: Slice) -> Naming:
    mechanisms = model.mechanisms[errors.start : errors.stop]
    whole = np.pad(model.components.components, ((0, 1), (0, 0)), constant_values=NO_COMPONENT)[mechanisms]
    rows = sliced.components.renumbered(whole)
    is_settled = np.append(sliced.model.standings == SETTLED, False)[rows]
    owners, places = np.nonzero(is_settled & (is_settled == (whole != NO_COMPONENT)).all(axis=1, keepdims=True))
    order = np.argsort(rows[owners, places], kind="stable")
    starts = np.searchsorted(rows[owners, places][order], np.arange(len(sliced.model.ends) + 1))
    priors = as_solved(model.errors.probabilities[errors.start : errors.stop])
    return Naming(errors.start, priors / (1 - priors), rows.astype(np.int64), starts, owners[order])


def name_errors(naming: Naming, changes: Changes, solved: Solution) -> tuple[Indices, Indices]:
    """Shots and errors. Components that one likelier error explains together get that one.

    A component that no error explains, alone or with others of the correction, is left out.
    """
    order = np.argsort(solved.owners, kind="stable")
    starts = np.searchsorted(solved.owners[order], np.arange(len(solved.flips) + 1))
    out = np.empty((2, len(order)), np.int64)
    present, alone = np.zeros(len(naming.starts), bool), np.ones(len(naming.starts))
    count = _name(
        naming, changes, starts, solved.correction[order].astype(np.int64), naming.odds.copy(), present, alone, out
    )
    return out[0, :count], out[1, :count]


@stage
def _name(
    naming: Naming,
    changes: Changes,
    starts: Indices,
    flipped: Indices,
    odds: Floats,
    present: Flags,
    alone: Floats,
    out: Indices,
) -> int:
    """The last entries of `present` and `alone` are for `NO_COMPONENT`."""
    count = 0
    present[-1] = True
    for shot in range(len(starts) - 1):
        _set_odds(naming, changes, shot, odds, True)
        own = flipped[starts[shot] : starts[shot + 1]]
        for component in own:
            present[component] = not present[component]
            alone[component] = _LEAST_ODDS
            for error in naming.errors[naming.starts[component] : naming.starts[component + 1]]:
                if naming.components.shape[1] == 1 or naming.components[error, 1] == NO_COMPONENT:
                    alone[component] = max(alone[component], odds[error])
        for component in own:
            best, best_gain = -1, 0.0
            for error in naming.errors[naming.starts[component] : naming.starts[component + 1]]:
                gain = odds[error]
                for each in naming.components[error]:
                    gain *= present[each] / alone[each]
                if gain > best_gain:
                    best, best_gain = error, gain
            present[component] = False
            if best >= 0:
                out[0, count], out[1, count] = shot, naming.first + best
                count += 1
                for each in naming.components[best]:
                    present[each] = each == NO_COMPONENT
        _set_odds(naming, changes, shot, odds, False)
    return count


@inner
def _set_odds(naming: Naming, changes: Changes, shot: int, odds: Floats, to_changed: bool) -> None:
    for k in range(changes.starts[shot], changes.stops[shot]):
        error, prior = changes.errors[k] - naming.first, changes.priors[k]
        if 0 <= error < len(odds):
            changed = max(min(prior, 1 - prior) / max(prior, 1 - prior), _LEAST_ODDS)
            odds[error] = changed if to_changed else naming.odds[error]
