"""The search's own numbers, which fits/search.py fits to generated codes."""

import functools
import tomllib
from typing import NamedTuple

from toric_dist.circuits.solvers.weighing.confidence import FITTED

FILE = FITTED / "search.toml"


class Tuning(NamedTuple):
    """All are floats, so that one kernel serves any. A cost is minus the logarithm of some odds."""

    floor: float
    leg_floor: float
    """The highest cost, by its beliefs, of a component that OSD takes in any case: in the first look, and in a leg."""
    columns: float
    """That OSD takes at least, since a shot with few defects has few plausible components, and no rival among them."""
    region: float
    margin: float
    growth: float
    """A region has so many components, and so many more for each within the `floor`. A stage adds this share."""
    noise: float
    """The spread of the logarithm of the factors on each member's odds."""
    rounds: float
    """Of belief propagation in a leg."""
    reach: float
    """The highest cost of a cycle that is kept."""
    listed: float
    """The same, for one that is a listed logical operator."""
    close: float
    rivals: float
    """So many logical cycles, of at most that cost, have their degenerate corrections counted."""
    expansions: float
    depth: float
    """That count looks around so many corrections of each class, and leaves out any that cost so much more."""
    temper: float
    """The log odds for each unit of cost."""


@functools.cache
def fitted_tuning() -> Tuning:
    return Tuning(**tomllib.loads(FILE.read_text()))
