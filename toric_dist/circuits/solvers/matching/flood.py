"""Regions that grow and shrink around the defects, on the graph itself: the flooder of sparse blossom.

The method is Higgott and Gidney's (arXiv 2303.15933). A region's radius is its dual variable. Time and weights are
whole numbers, and weights are even, so that two growing regions meet at a whole time.
"""

from typing import NamedTuple

import numpy as np

from toric_dist.circuits.solvers.matching.graph import Graph
from toric_dist.support.arrays import Array, Indices
from toric_dist.support.compiled import called, inner, int64, unsigned

NONE = -1
NEVER = 2**31 - 1
GROWING, FROZEN, SHRINKING = 1, 0, -1
TICKS_PER_NAT = 4096


def _record(*names: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.int32) for name in names], align=True)


_NODE = _record(
    "reach",  # its region covers `reach + slope * now` beyond it
    "slope",
    "top",  # the outermost region that covers it
    "due",  # the time of its entry in the queue; any other entry is stale
    "defect",  # from which the flood reached it
    "path",  # by which it did
    "next",  # in its region's list
    "spare",  # pads the record to half a cache line
)
_REGION = _record(
    "radius",  # is `radius + slope * now`
    "slope",
    "due",
    "head",  # its nodes run from here to `tail`, the latest first
    "core",  # the first node that it cannot give up: its defect, or one that a child covers
    "tail",
    "mate",  # a link
    "parent",  # a link, for a shrinking region
    "tree",
    "next",  # the regions of a tree form a ring
    "previous",
    "blossom",  # that it is a child of
    "sibling",  # a link to the blossom's next child
    "next_child",
    "child",  # any one, for a blossom
    "marked",
)
_PATH = _record("edge", "first", "second", "defect", "other_defect")
"""An edge and up to two shorter paths. A `link` is a path between defects with a direction: 2 * path + end."""
_TALLY = _record("now", "queued", "paths", "regions", "trees")
_ARC = np.dtype([("node", np.uint32), ("edge", np.uint32)], align=True)


class OutOfRoomError(Exception):
    """A shot needs a `Flood` with more room. The present one is spoilt."""


class Flood(NamedTuple):
    """Defect k is region k, and blossoms follow. No region covers the boundary, which is the last node."""

    starts: Indices
    arcs: Array
    weights: Indices
    """(edges + 1,), which the caller may change between shots."""
    nodes: Array
    regions: Array
    paths: Array
    queue: Indices
    """A binary heap of `time << 32 | who`, where regions are numbered after the nodes."""
    stack: Indices
    tally: Array


def new_flood(graph: Graph, room: int) -> Flood:
    count = len(graph.detectors) + 1
    arcs = np.empty(len(graph.half_edges), _ARC)
    arcs["node"] = graph.neighbours
    arcs["edge"] = graph.half_edges >> 1
    nodes = np.zeros(count, _NODE)
    nodes["top"] = NONE
    nodes["due"] = NEVER
    return Flood(
        starts=graph.node_starts.astype(np.uint32),
        arcs=arcs,
        weights=np.zeros(len(graph.ends) + 1, np.int32),
        nodes=nodes,
        regions=np.zeros((1 + room) * count, _REGION),
        paths=np.zeros(8 * room * count, _PATH),
        queue=np.zeros(8 * room * count, np.int64),
        stack=np.zeros(8 * room * count + 2, np.int32),
        tally=np.zeros(1, _TALLY),
    )


@inner
def _push(flood: Flood, time: int, who: int) -> None:
    queue = flood.queue
    place = int64(flood.tally[0].queued)
    if place + 1 == len(queue):
        raise OutOfRoomError
    flood.tally[0].queued += 1
    entry = int64(time) << 32 | who
    while place and queue[unsigned((place - 1) >> 1)] > entry:
        queue[unsigned(place)] = queue[unsigned((place - 1) >> 1)]
        place = (place - 1) >> 1
    queue[unsigned(place)] = entry


@inner
def pop(flood: Flood) -> tuple[int, int]:
    """The earliest entry's time, and whose it is."""
    queue = flood.queue
    flood.tally[0].queued -= 1
    count = int64(flood.tally[0].queued)
    earliest = queue[0]
    entry = queue[unsigned(count)]
    place = 0
    while 2 * place + 1 < count:
        child = 2 * place + 1
        child += queue[unsigned(child + 1)] < queue[unsigned(child)]  # at worst `entry` itself, which ends the loop
        if queue[unsigned(child)] >= entry:
            break
        queue[unsigned(place)] = queue[unsigned(child)]
        place = child
    queue[unsigned(place)] = entry
    return earliest >> 32, earliest & 0xFFFFFFFF


@inner
def next_contact(flood: Flood, node: int) -> tuple[int, int]:
    """When something next happens along one of the node's arcs, and along which."""
    own = flood.nodes[unsigned(node)]
    earliest = int64(NEVER) << 32
    for arc in range(flood.starts[unsigned(node)], flood.starts[unsigned(node + 1)]):
        other = flood.nodes[flood.arcs[unsigned(arc)].node]
        closing = own.slope + other.slope
        time = (flood.weights[flood.arcs[unsigned(arc)].edge] - own.reach - other.reach) >> (closing >> 1 & 1)
        is_apart = (closing <= 0) | (other.top == own.top)
        earliest = min(earliest, (time | -int64(is_apart)) % (NEVER + 1) << 32 | arc)
    return earliest >> 32, earliest & 0xFFFFFFFF


@inner
def remind(flood: Flood, node: int, time: int) -> None:
    if time < flood.nodes[unsigned(node)].due:
        flood.nodes[unsigned(node)].due = time
        _push(flood, time, node)


@inner
def watch(flood: Flood, node: int) -> None:
    remind(flood, node, next_contact(flood, node)[0])


@inner
def watch_shrinking(flood: Flood, index: int) -> None:
    """It next gives up its latest node, or else reaches a radius of zero."""
    region = flood.regions[index]
    region.due = region.radius if region.head == region.core else flood.nodes[region.head].reach
    _push(flood, region.due, len(flood.nodes) + index)


@inner
def freeze(flood: Flood, index: int) -> None:
    """For a region that was growing, this brings no contact forward."""
    _set_slope(flood, index, FROZEN)


@inner
def _set_slope(flood: Flood, index: int, slope: int) -> None:
    """Also claims the region's nodes, which may have had another top and another slope."""
    now = flood.tally[0].now
    region = flood.regions[unsigned(index)]
    region.radius += (region.slope - slope) * now
    region.slope = slope
    region.due = NEVER
    node = region.head
    while True:
        own = flood.nodes[unsigned(node)]
        own.reach += (own.slope - slope) * now
        own.slope = slope
        own.top = index
        if node == region.tail:
            break
        node = own.next


@called
def move(flood: Flood, index: int, slope: int) -> None:
    """Give a top region a new slope, and queue what that brings forward."""
    _set_slope(flood, index, slope)
    if slope == SHRINKING:
        watch_shrinking(flood, index)
        return
    region = flood.regions[index]
    node = region.head
    watch(flood, node)
    while node != region.tail:
        node = flood.nodes[node].next
        watch(flood, node)


@inner
def new_path(flood: Flood, edge: int, first: int, second: int) -> int:
    index = int64(flood.tally[0].paths)
    if index == len(flood.paths):
        raise OutOfRoomError
    flood.tally[0].paths += 1
    path = flood.paths[unsigned(index)]
    path.edge = edge
    path.first = first
    path.second = second
    return index


@inner
def new_link(flood: Flood, path: int, defect: int, other_defect: int) -> int:
    flood.paths[unsigned(path)].defect = defect
    flood.paths[unsigned(path)].other_defect = other_defect
    return 2 * path


@inner
def origin(flood: Flood, link: int) -> int:
    """The defect at which a link starts; `NONE` for the boundary."""
    path = flood.paths[unsigned(link >> 1)]
    return int64(path.other_defect if link & 1 else path.defect)


@inner
def top_at(flood: Flood, link: int) -> int:
    """The top region at a link's far end; `NONE` for the boundary."""
    defect = origin(flood, link ^ 1)
    return NONE if defect == NONE else int64(flood.nodes[flood.regions[defect].tail].top)


@inner
def cover(flood: Flood, node: int, source: int, edge: int) -> None:
    """The growing region at `source` takes its neighbour `node`."""
    own = flood.nodes[unsigned(node)]
    top = flood.nodes[unsigned(source)].top
    own.top = top
    own.slope = GROWING
    own.reach = -flood.tally[0].now
    own.defect = flood.nodes[unsigned(source)].defect
    own.path = new_path(flood, edge, flood.nodes[unsigned(source)].path, int64(NONE))
    own.next = flood.regions[unsigned(top)].head
    flood.regions[unsigned(top)].head = node
    watch(flood, node)


@inner
def uncover(flood: Flood, node: int) -> int:
    """Returns the next in its list."""
    own = flood.nodes[unsigned(node)]
    own.top = NONE
    own.slope = FROZEN
    own.reach = 0
    return int64(own.next)
