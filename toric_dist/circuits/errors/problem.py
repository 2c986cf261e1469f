"""An error model made ready for decoding."""

import functools
from collections.abc import Callable

import numpy as np
import stim

from toric_dist.circuits.errors.decomposition import decomposed, without_silent_parts
from toric_dist.circuits.errors.edges import NO_EDGE, EdgeModel, edge_model, without_unused_edges
from toric_dist.circuits.errors.graph import Graph, graph_of
from toric_dist.circuits.errors.mechanisms import mechanisms_of
from toric_dist.support.arrays import Bits, Floats, Indices
from toric_dist.support.errors import InputError
from toric_dist.support.progress import say


class NoNoiseError(InputError):
    def __init__(self) -> None:
        super().__init__(
            "the circuit has no noise that flips a detector; add noise to it, or train with --recorded shots"
        )


class Problem:
    """An error likelier than not is taken to have struck, and its absence is then the error.

    Attributes:
        edges: the mechanisms that flip a detector, each at a chance of at most a half.
        usual_events, usual_class: what the errors that are taken to have struck flip.
        silent_masks, silent_chances: the mechanisms that flip only observables. They lower every confidence.
        has_silent_parts: whether the decomposition had a part without a detector, as a colour code's has.
    """

    def __init__(self, model: stim.DetectorErrorModel) -> None:
        self.model = model
        self.detectors: int = model.num_detectors
        self.observables: int = model.num_observables
        given = decomposed(mechanisms_of(model))
        mechanisms = without_silent_parts(given)
        self.has_silent_parts = mechanisms is not given
        edges = edge_model(mechanisms, self.detectors)

        usual = edges.parts[edges.chances > 0.5]
        usual = usual[usual != NO_EDGE]
        flips = np.bincount(edges.ends[usual].ravel(), minlength=self.detectors + 1)[:-1] % 2
        self.usual_events: Bits = np.packbits(flips, bitorder="little")
        self.usual_class = np.bitwise_xor.reduce(edges.masks[usual])

        chances = np.minimum(edges.chances, 1 - edges.chances)
        silent = edges.ends[edges.parts[:, 0], 0] == self.detectors
        self.silent_masks: Indices = edges.masks[edges.parts[silent, 0]]
        self.silent_chances: Floats = chances[silent]
        kept = ~silent & (chances > 0)
        if not kept.any():
            raise NoNoiseError
        self.edges: EdgeModel = without_unused_edges(edges._replace(chances=chances[kept], parts=edges.parts[kept]))

    @functools.cached_property
    def graph(self) -> Graph:
        return graph_of(self.edges)

    def warn_if_poorly_matched(self) -> None:
        if self.has_silent_parts:
            say(
                "warning: some errors split into a part that flips an observable and no detector, as in a colour code. "
                "Matching suits such a code poorly; Tesseract, or Chromobius for a colour code, will fail less often"
            )

    def require_explicable(self, events: Bits, where: Callable[[int], str] = "shot {}".format) -> None:
        """Refuse the first of these shots (shots, bytes) that no set of edges could have caused."""
        detectors, starts = self._closed_groups
        if not len(detectors) or not len(events):
            return
        bits = (events ^ self.usual_events)[:, detectors >> 3] >> (detectors & 7).astype(np.uint8) & 1
        for shot, group in np.argwhere(np.bitwise_xor.reduceat(bits, starts, axis=1))[:1].tolist():
            members = np.split(detectors, starts[1:])[group]
            cause = f"no error changes detector D{members[0]}"
            if len(members) > 1:
                cause = f"errors flip the {len(members):,} detectors connected to D{members[0]} only in pairs"
            raise InputError(f"{where(shot)}: no error explains it, since {cause}; is it from another circuit?")

    @functools.cached_property
    def _closed_groups(self) -> tuple[Indices, Indices]:
        """The detectors that have no way to the boundary, group by group; and where each group starts."""
        groups = self.graph.parity_groups
        nodes = np.flatnonzero(groups >= 0)
        nodes = nodes[np.argsort(groups[nodes], kind="stable")]
        return self.graph.detectors[nodes], np.unique(groups[nodes], return_index=True)[1]
