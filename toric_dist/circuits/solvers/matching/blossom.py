"""The lightest correction for one shot, at a cost that follows its defects."""

from toric_dist.circuits.solvers.matching.flood import (
    GROWING,
    NEVER,
    NONE,
    Flood,
    cover,
    new_link,
    new_path,
    next_contact,
    pop,
    remind,
    uncover,
    watch,
    watch_shrinking,
)
from toric_dist.circuits.solvers.matching.trees import child_holding, collide, match_with_sibling, new_region, vanish
from toric_dist.support.arrays import Flags, Indices
from toric_dist.support.compiled import called, inner, int64, unsigned


@called
def match(flood: Flood, defects: Indices, odd: Flags, out: Indices) -> int:
    """Write the correction's edges to `out`, which has room for all edges, and return their count.

    Some correction must exist for these nodes. `odd` (edges,) is scratch space, all false between uses.
    """
    tally = flood.tally[0]
    tally.now = tally.paths = tally.regions = 0
    tally.trees = len(defects)
    for node in defects:
        own = flood.nodes[unsigned(node)]
        own.top = own.defect = new_region(flood, int64(node), int64(node))
        own.slope = GROWING
        own.path = NONE
    for node in defects:
        watch(flood, int64(node))
    while tally.trees and tally.queued:
        tally.now, who = pop(flood)
        if who >= len(flood.nodes):
            _shrink(flood, who - len(flood.nodes))
        elif flood.nodes[unsigned(who)].due == tally.now:
            _visit(flood, who)
    _drain(flood)
    return _edges_of_matches(flood, odd, out)


@inner
def _visit(flood: Flood, node: int) -> None:
    now = flood.tally[0].now
    flood.nodes[unsigned(node)].due = NEVER
    time, arc = next_contact(flood, node)
    while time <= now:
        _make_contact(flood, node, int64(flood.arcs[unsigned(arc)].node), int64(flood.arcs[unsigned(arc)].edge))
        if not flood.tally[0].trees:
            return
        time, arc = next_contact(flood, node)
    remind(flood, node, time)


@inner
def _make_contact(flood: Flood, node: int, neighbour: int, edge: int) -> None:
    if flood.nodes[unsigned(node)].slope != GROWING:
        node, neighbour = neighbour, node
    own = flood.nodes[unsigned(node)]
    other = flood.nodes[unsigned(neighbour)]
    is_boundary = neighbour == len(flood.nodes) - 1
    if other.top == NONE and not is_boundary:
        cover(flood, neighbour, node, edge)
        return
    path = new_path(flood, edge, int64(own.path), int64(NONE if is_boundary else other.path))
    link = new_link(flood, path, int64(own.defect), int64(NONE if is_boundary else other.defect))
    collide(flood, int64(own.top), int64(other.top), link)


@inner
def _shrink(flood: Flood, index: int) -> None:
    region = flood.regions[index]
    if region.due != flood.tally[0].now:
        return
    region.due = NEVER
    if region.head == region.core:
        vanish(flood, index)
        return
    node = int64(region.head)
    region.head = uncover(flood, node)
    watch(flood, node)
    watch_shrinking(flood, index)


@inner
def _drain(flood: Flood) -> None:
    """Leave the queue empty and every node bare."""
    tally = flood.tally[0]
    for place in range(tally.queued):
        who = flood.queue[place] & 0xFFFFFFFF
        if who < len(flood.nodes):
            flood.nodes[unsigned(who)].due = NEVER
    tally.queued = 0
    for index in range(tally.regions):
        region = flood.regions[index]
        if region.blossom == NONE:
            node = int64(region.head)
            while node != region.tail:
                node = uncover(flood, node)
            uncover(flood, node)


@inner
def _edges_of_matches(flood: Flood, odd: Flags, out: Indices) -> int:
    """A blossom is numbered after its children, so going backwards hands every region its mate in time."""
    count = 0
    for index in range(flood.tally[0].regions - 1, -1, -1):
        region = flood.regions[index]
        if region.blossom == index or region.mate == NONE:
            continue
        if region.child != NONE:
            matched = child_holding(flood, index, region.mate)
            flood.regions[matched].mate = region.mate
            child = int64(flood.regions[matched].next_child)
            while child != matched:
                child = int64(flood.regions[match_with_sibling(flood, child)].next_child)
        elif not region.mate & 1:  # a pair's link is taken from its start, and none starts at the boundary
            count = _toggle_path(flood, region.mate >> 1, odd, out, count)
    for edge in out[:count]:
        odd[unsigned(edge)] = False
    return count


@inner
def _toggle_path(flood: Flood, first: int, odd: Flags, out: Indices, count: int) -> int:
    stack = flood.stack
    stack[0] = first
    depth = 1
    while depth:
        depth -= 1
        path = flood.paths[unsigned(stack[depth])]
        for part in (path.first, path.second):
            stack[depth] = part
            depth += part != NONE
        if path.edge == NONE:
            continue
        odd[path.edge] = not odd[path.edge]
        if odd[path.edge]:
            out[count] = path.edge
            count += 1
        else:
            count -= 1
            place = count
            while out[place] != path.edge:
                place -= 1
            out[place] = out[count]
    return count
