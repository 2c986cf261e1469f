"""Edmonds' alternating trees and blossoms, over the regions of a flood.

A tree's root is its one unmatched region. Its outer regions grow, and its inner ones shrink. An outer region's way
to the root is its `mate`, and an inner one's its `parent`.
"""

from toric_dist.circuits.solvers.matching.flood import (
    FROZEN,
    GROWING,
    NEVER,
    NONE,
    SHRINKING,
    Flood,
    OutOfRoomError,
    freeze,
    move,
    new_link,
    new_path,
    origin,
    top_at,
)
from toric_dist.support.compiled import called, inner, int64, unsigned


@inner
def new_region(flood: Flood, head: int, tail: int) -> int:
    """Growing from nothing, as a tree of its own."""
    index = int64(flood.tally[0].regions)
    if index == len(flood.regions):
        raise OutOfRoomError
    flood.tally[0].regions += 1
    region = flood.regions[unsigned(index)]
    region.radius = -flood.tally[0].now
    region.slope = GROWING
    region.due = NEVER
    region.head = region.core = head
    region.tail = tail
    region.tree = region.next = region.previous = index
    region.mate = region.blossom = region.child = NONE
    region.marked = 0
    return index


@inner
def collide(flood: Flood, outer: int, other: int, link: int) -> None:
    """A growing region has touched `other`, or the boundary, along `link`."""
    regions = flood.regions
    if other != NONE and regions[outer].mate == NONE == regions[other].mate:
        is_pair = regions[outer].next == outer and regions[other].next == other
        if is_pair:  # by far the commonest case
            regions[outer].mate = link
            regions[other].mate = link ^ 1
            freeze(flood, outer)
            freeze(flood, other)
            flood.tally[0].trees -= 2
            return
    _collide(flood, outer, other, link)


@called
def _collide(flood: Flood, outer: int, other: int, link: int) -> None:
    regions = flood.regions
    if other == NONE:
        _augment(flood, outer, link)
    elif regions[other].slope == GROWING and regions[other].tree == regions[outer].tree:
        _form_blossom(flood, outer, other, link)
    elif regions[other].slope == GROWING:
        _augment(flood, outer, link)
        _augment(flood, other, link ^ 1)
    elif top_at(flood, regions[other].mate) == NONE:
        regions[other].mate = link ^ 1
        _augment(flood, outer, link)
    else:
        mate = top_at(flood, regions[other].mate)
        regions[other].parent = link ^ 1
        _join(flood, other, outer)
        _join(flood, mate, outer)
        move(flood, other, int64(SHRINKING))
        move(flood, mate, int64(GROWING))


@inner
def _join(flood: Flood, index: int, member: int) -> None:
    """Put a region into the tree of `member`."""
    regions = flood.regions
    regions[index].tree = regions[member].tree
    regions[index].previous = member
    regions[index].next = regions[member].next
    regions[regions[member].next].previous = index
    regions[member].next = index


@inner
def _leave(flood: Flood, index: int) -> None:
    regions = flood.regions
    regions[regions[index].previous].next = regions[index].next
    regions[regions[index].next].previous = regions[index].previous


@called
def _augment(flood: Flood, start: int, link: int) -> None:
    """Match an outer region along `link`, rematch its way to the root, and dissolve its tree."""
    regions = flood.regions
    outer = start
    while True:
        earlier = regions[outer].mate
        regions[outer].mate = link
        if earlier == NONE:
            break
        inner_ = regions[top_at(flood, earlier)]
        inner_.mate = inner_.parent
        outer = top_at(flood, inner_.parent)
        link = int64(inner_.parent ^ 1)
    member = start
    while True:
        if regions[member].slope == GROWING:
            freeze(flood, member)
        else:
            move(flood, member, int64(FROZEN))
        member = int64(regions[member].next)
        if member == start:
            break
    flood.tally[0].trees -= 1


@inner
def _link_up(flood: Flood, index: int) -> int:
    region = flood.regions[index]
    return int64(region.mate if region.slope == GROWING else region.parent)


@inner
def _mark_to_root(flood: Flood, index: int, mark: int) -> None:
    flood.regions[index].marked = mark
    while _link_up(flood, index) != NONE:
        index = top_at(flood, _link_up(flood, index))
        flood.regions[index].marked = mark


@called
def _form_blossom(flood: Flood, first: int, second: int, link: int) -> None:
    """Of the odd cycle that `link` closes between two outer regions of one tree."""
    regions = flood.regions
    _mark_to_root(flood, first, int64(1))
    base = second
    while not regions[base].marked:
        regions[base].sibling = _link_up(flood, base)
        regions[base].next_child = top_at(flood, regions[base].sibling)
        base = int64(regions[base].next_child)
    _mark_to_root(flood, first, int64(0))
    regions[first].sibling = link
    regions[first].next_child = second
    child = first
    while child != base:
        above = top_at(flood, _link_up(flood, child))
        regions[above].sibling = _link_up(flood, child) ^ 1
        regions[above].next_child = child
        child = above

    index = new_region(flood, int64(regions[base].head), int64(NONE))
    blossom = regions[index]
    blossom.mate = regions[base].mate
    blossom.child = base
    _join(flood, index, base)
    while True:
        own = regions[child]
        own.radius += own.slope * flood.tally[0].now
        own.slope = FROZEN
        own.due = NEVER
        own.blossom = index
        _leave(flood, child)
        child = int64(own.next_child)
        if child == base:
            blossom.tail = own.tail
            break
        flood.nodes[own.tail].next = regions[child].head
    move(flood, index, int64(GROWING))


@inner
def child_holding(flood: Flood, blossom: int, link: int) -> int:
    """The blossom's child from which `link` starts."""
    child = origin(flood, link)
    while flood.regions[child].blossom != blossom:
        child = int64(flood.regions[child].blossom)
    return child


@inner
def match_with_sibling(flood: Flood, child: int) -> int:
    """Returns that sibling."""
    own = flood.regions[child]
    own.mate = own.sibling
    flood.regions[own.next_child].mate = own.sibling ^ 1
    return int64(own.next_child)


@called
def vanish(flood: Flood, index: int) -> None:
    """An inner region has shrunk to nothing. A blossom falls apart; across a lone defect, its neighbours touch."""
    region = flood.regions[index]
    if region.child != NONE:
        _shatter(flood, index)
        return
    path = new_path(flood, int64(NONE), int64(region.mate >> 1), int64(region.parent >> 1))
    link = new_link(flood, path, origin(flood, region.mate ^ 1), origin(flood, region.parent ^ 1))
    _form_blossom(flood, top_at(flood, region.mate), top_at(flood, region.parent), link)


@inner
def _shatter(flood: Flood, index: int) -> None:
    """The even way round from its parent to its mate stays in the tree, and the other children pair up."""
    regions = flood.regions
    blossom = regions[index]
    entry = child_holding(flood, index, blossom.parent)
    exit_ = child_holding(flood, index, blossom.mate)
    is_forward = True
    child = entry
    while child != exit_:
        child = int64(regions[child].next_child)
        is_forward = not is_forward

    child = entry if is_forward else exit_
    start = child
    last = exit_ if is_forward else entry
    while child != last:
        outer = int64(regions[child].next_child)
        following = int64(regions[outer].next_child)
        if is_forward:
            match_with_sibling(flood, child)
            regions[following].parent = regions[outer].sibling ^ 1
        else:
            match_with_sibling(flood, outer)
            regions[child].parent = regions[child].sibling
        child = following
    regions[entry].parent = blossom.parent
    regions[exit_].mate = blossom.mate
    child = int64(regions[last].next_child)
    while child != start:
        child = int64(regions[match_with_sibling(flood, child)].next_child)

    # Every child claims its nodes before any looks around, or it would take its siblings for itself.
    for _ in range(len(regions)):
        regions[child].blossom = NONE
        freeze(flood, child)
        child = int64(regions[child].next_child)
        if child == start:
            break
    slope = int64(SHRINKING)
    for _ in range(len(regions)):
        if slope != FROZEN:
            _join(flood, child, index)
        move(flood, child, slope)
        slope = int64(FROZEN) if child == last else -slope
        child = int64(regions[child].next_child)
        if child == start:
            break
    _leave(flood, index)
    blossom.blossom = index  # no longer a top region, nor part of any
