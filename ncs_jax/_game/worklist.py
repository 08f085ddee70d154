"""Carry changed masks into the views that read them, and queue the pairs whose boxes may meet the change.

There is no list of transitions. For each tile of the bound axes and each input there is one box that holds all its
offsets, and a list of which such boxes touch which tile.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .compiled import helper, kernel, short_loops
from .kernels import ALL, Board, Work
from .patches import HI, LO, Moves, Scratch, advance, begin, cover, index_in, intersect, offset, row_of

_MOST_LINKS = 2**24


class Links(NamedTuple):
    """A *column* is a tile of the bound axes alone."""

    tile: np.ndarray  # [axis]: the size of a tile
    columns: np.ndarray  # the window of all columns
    corners: np.ndarray  # [column, axis]: its tile indices
    hulls: np.ndarray  # [slot, column, input, side, axis]: holds every bounded box of its cells
    stays: np.ndarray  # [slot, column, input]: each of those boxes holds the cell that it starts from
    first: np.ndarray  # [slot, column + 1]: where the links into a column begin
    sources: np.ndarray  # [link, 2]: column and input


class Readers(NamedTuple):
    """Which views read which masks."""

    tiles: np.ndarray  # [node]: the window of its tiles
    views: np.ndarray  # [view, 3]: where it begins, its node, its slot
    first_source: np.ndarray  # [view + 1]
    sources: np.ndarray  # [source, 2]: a node, and where the masks that are read begin
    first_reader: np.ndarray  # [node + 1]
    readers: np.ndarray  # [reader]: views that follow a node's changes
    exits: np.ndarray  # [view]: the window outside which a pair that may stay in its cell need not be looked at again


def window(lo: Any, hi: Any) -> np.ndarray:
    sizes = np.subtract(hi, lo)
    return np.array([lo, hi, np.cumprod([1, *sizes[:0:-1]])[::-1]], np.int64)


def tile_shape(moves: Moves) -> np.ndarray:
    """Long along the last axis, where cells are cheap; small along the bound axes, where offsets vary."""
    tile, free = np.ones_like(moves.shape), len(moves.shape) - moves.bound
    tile[moves.bound :] = 4
    tile[max(moves.bound, len(tile) - 2) :] = 16
    tile[-1] = (8, 512, 32)[min(free, 2)]
    tile = np.minimum(tile, moves.shape)
    volume = 4096 if free == 1 else 512
    while tile.prod() < volume and _enlarge(tile, moves):
        pass
    return tile


def _enlarge(tile: np.ndarray, moves: Moves) -> bool:
    growable = [axis for axis in range(moves.bound) if tile[axis] < moves.shape[axis]]
    if growable:
        tile[min(reversed(growable), key=lambda axis: tile[axis] / (4 if axis == len(tile) - 1 else 1))] *= 2
    return bool(growable)


def link(moves: Moves, inputs: int, slots: range, s: Scratch) -> Links:
    tile = tile_shape(moves)
    while True:
        counts = [-(-moves.shape[axis] // tile[axis]) if axis < moves.bound else 1 for axis in range(len(tile))]
        corners = np.ascontiguousarray(np.indices(counts).reshape(len(counts), -1).T)
        hulls = np.zeros((slots.stop, len(corners), inputs, 2, len(tile)), np.int32)
        stays, first = np.ones(hulls.shape[:3], bool), np.zeros((slots.stop, len(corners) + 1), np.int64)
        links = Links(tile, window([0] * len(tile), counts), corners, hulls, stays, first, np.empty((0, 2), np.int32))
        batch = max(1, 2**24 // (inputs * math.prod(tile[: moves.bound].tolist())))  # short calls can be interrupted
        for slot in slots:
            for start in range(0, len(corners), batch):
                _hulls(moves, links, slot, start, min(start + batch, len(corners)), s)
            _connect(moves, links, slot, s)
        if first.sum() <= _MOST_LINKS or not _enlarge(tile, moves):
            break
    first[...] = np.cumsum(first).reshape(first.shape)  # ends; filling counts them down to beginnings
    links = links._replace(sources=np.empty((first[-1, -1], 2), np.int32))
    for slot in slots:
        _connect(moves, links, slot, s)
    return links


@kernel
def _hulls(moves: Moves, links: Links, slot: int, start: int, stop: int, s: Scratch) -> None:
    short_loops()
    for column in range(start, stop):
        for axis in range(len(s.at)):
            s.rect[LO, axis] = links.corners[column, axis] * links.tile[axis]
            s.rect[HI, axis] = min(s.rect[LO, axis] + links.tile[axis], moves.shape[axis])
        for held in range(links.hulls.shape[2]):
            hull = links.hulls[slot, column, held]
            for axis in range(len(s.at)):
                hull[LO, axis], hull[HI, axis] = (2**30, -(2**30)) if moves.axis_start[axis] >= 0 else (0, 0)
            begin(s.at, s.rect)
            more = True
            while more:
                row = row_of(moves, s.at, held) + 2 * slot * moves.side_stride
                for axis in range(len(s.at)):
                    if moves.axis_start[axis] >= 0:
                        lo = offset(moves, row + moves.axis_start[axis])
                        hi = offset(moves, row + moves.axis_start[axis] + moves.side_stride)
                        if lo <= hi:
                            hull[LO, axis], hull[HI, axis] = min(hull[LO, axis], lo), max(hull[HI, axis], hi)
                            links.stays[slot, column, held] &= lo <= 0 <= hi
                more = advance(s.at, s.rect, moves.bound)


@kernel
def _connect(moves: Moves, links: Links, slot: int, s: Scratch) -> None:
    """Count the links into each column or, once there is room for them, list them."""
    short_loops()
    for column in range(len(links.corners)):
        for held in range(links.hulls.shape[2]):
            hull = links.hulls[slot, column, held]
            more = hull[LO, 0] <= hull[HI, 0]
            for axis in range(len(s.at)):
                s.rect[LO, axis], s.rect[HI, axis] = 0, 1
            for axis in range(moves.bound):
                size, cells, count = links.tile[axis], moves.shape[axis], links.columns[HI, axis]
                corner = links.corners[column, axis] * size
                lo, hi = corner + hull[LO, axis], min(corner + size, cells) - 1 + hull[HI, axis]
                if moves.periodic[axis]:  # tiles are counted on past the seam
                    first = lo % cells // size
                    stop = min(first + count, (hi // cells - lo // cells) * count + hi % cells // size + 1)
                else:
                    first, stop = max(lo, 0) // size, min(hi, cells - 1) // size + 1
                s.rect[LO, axis], s.rect[HI, axis] = first, stop
                more &= first < stop
            begin(s.at, s.rect)
            while more:
                for axis in range(len(s.at)):
                    count = links.columns[HI, axis]
                    s.line[axis] = s.at[axis] - count * (s.at[axis] >= count)
                target = index_in(links.columns, s.line)
                links.first[slot, target] += -1 if len(links.sources) else 1
                if len(links.sources):
                    at = links.first[slot, target]
                    links.sources[at, 0], links.sources[at, 1] = column, held
                more = advance(s.at, s.rect, moves.bound)


@helper
def _refresh(board: Board, readers: Readers, view: int, rect: Any, changed: Any, buffer: Any, s: Scratch) -> None:
    """Compute a view anew on `rect`, and put into `changed` a rect that holds the cells that differ."""
    short_loops()
    start, owner, end = readers.views[view, 0], readers.views[view, 1], len(s.at) - 1
    frame, lo, hi = board.frames[owner], rect[LO, end], rect[HI, end]
    begin(s.line, rect)
    more = True
    while more:
        for word in range(board.words if board.lag else 1):
            for i in range(hi - lo):
                buffer[i] = 0
            for source in range(readers.first_source[view], readers.first_source[view + 1]):
                node, masks = readers.sources[source, 0], readers.sources[source, 1]
                own, within = board.windows[node], True
                for axis in range(end):
                    within &= own[LO, axis] <= s.line[axis] < own[HI, axis]
                for part in range(word, (word + 1 if board.lag else board.words) * within):
                    at = masks + part * board.nodes[node].cells + index_in(own, s.line)
                    for i in range(max(lo, own[LO, end]) - lo, min(hi, own[HI, end]) - lo):
                        buffer[np.uint64(i)] |= board.pool[np.uint64(at + i)]
            at, first, last = start + word * board.nodes[owner].frame_cells + index_in(frame, s.line), -1, -1
            for i in range(hi - lo):
                value = buffer[i] if board.lag or not buffer[i] else ALL  # without lag, any next command will do
                if board.views[np.uint64(at + i)] != value:
                    board.views[np.uint64(at + i)] = value
                    first, last = i if first < 0 else first, i
            if first >= 0:
                cover(changed, s.line, lo + first, lo + last)
        more = advance(s.line, rect, end)


@helper
def _wake(
    moves: Moves,
    board: Board,
    work: Work,
    links: Links,
    readers: Readers,
    view: int,
    changed: Any,
    queued: int,
    s: Scratch,
) -> int:
    """Queue the pairs whose boxes may meet `changed`, which lies within one tile. Returns the queue's new length."""
    short_loops()
    node, slot, ndim = readers.views[view, 1], readers.views[view, 2], len(s.at)
    tiles, first_tile = readers.tiles[node], board.nodes[node].first_tile
    for axis in range(ndim):
        s.at[axis] = changed[LO, axis] // links.tile[axis] if axis < moves.bound else 0
    target = index_in(links.columns, s.at)
    for k in range(links.first[slot, target], links.first[slot, target + 1]):
        column, held = links.sources[k, 0], links.sources[k, 1]
        own = readers.exits[view] if links.stays[slot, column, held] else board.windows[node]
        hull, more = links.hulls[slot, column, held], True
        for axis in range(ndim):
            lo, hi, size = changed[LO, axis] - hull[HI, axis], changed[HI, axis] - hull[LO, axis], links.tile[axis]
            if axis < moves.bound:
                first = links.corners[column, axis]
                corner, stop = first * size, first + 1
                if moves.periodic[axis]:
                    turns = -((hi - 1 - corner) // moves.shape[axis]) * moves.shape[axis]
                    lo, hi = (lo + turns, hi + turns) if hi - lo + size < moves.shape[axis] else (corner, corner + size)
                lo, hi = max(lo, corner, own[LO, axis]), min(hi, corner + size, own[HI, axis])
            else:
                lo, hi = max(lo, own[LO, axis]), min(hi, own[HI, axis])
                first, stop = (
                    np.int64(np.uint32(lo) // np.uint32(size)),
                    np.int64(np.uint32(hi - 1) // np.uint32(size)) + 1,
                )
            if lo >= hi:
                more = False
                break
            s.patch[LO, axis], s.patch[HI, axis], s.rect[LO, axis], s.rect[HI, axis], s.at[axis] = (
                lo,
                hi,
                first,
                stop,
                first,
            )
        while more:
            tile = first_tile + index_in(tiles, s.at)
            dirty = work.dirty[tile, held]
            empty = dirty[HI, 0] == 0
            for axis in range(ndim):
                corner = s.at[axis] * links.tile[axis]
                lo, hi = max(s.patch[LO, axis], corner), min(s.patch[HI, axis], corner + links.tile[axis])
                dirty[LO, axis], dirty[HI, axis] = lo if empty else min(dirty[LO, axis], lo), max(dirty[HI, axis], hi)
            if not work.queued[tile]:
                work.queued[tile], work.queue[queued] = True, tile
                queued += 1
            more = advance(s.at, s.rect, ndim)
    return queued


@helper
def _age(board: Board, number: int, age: int, rect: Any, s: Scratch) -> None:
    """Ready `rect` of the masks that slot `age` reads for the next level. That slot has had its turn at this one."""
    short_loops()
    node, end = board.nodes[number], len(s.at) - 1
    size = board.words * node.cells
    begin(s.line, rect)
    more = True
    while more:
        for word in range(board.words):
            at = node.won + age * size + word * node.cells + index_in(board.windows[number], s.line)
            for i in range(rect[HI, end] - rect[LO, end]):
                board.pool[np.uint64(at + i)] = board.pool[np.uint64(at + i - size)]
        more = advance(s.line, rect, end)


class Changes(NamedTuple):
    tiles: np.ndarray
    rects: np.ndarray  # [tile, side, axis]


@kernel
def publish(
    moves: Moves, board: Board, work: Work, links: Links, readers: Readers,
    changes: Changes, age: int, queued: int, buffer: Any, spare: Any, s: Scratch,
) -> int:  # fmt: skip
    """Show `changes` to the views of slot `age`, or to all if it is negative. Returns the queue's new length."""
    short_loops()
    for k in range(len(changes.tiles)):
        node = work.owner[changes.tiles[k]]
        if 0 <= age < board.route_views.shape[1] - 1:
            _age(board, node, age + 1, changes.rects[k], s)
        for view in readers.readers[readers.first_reader[node] : readers.first_reader[node + 1]]:
            frame, slot = board.frames[readers.views[view, 1]], readers.views[view, 2]
            if (age < 0 or slot == age) and intersect(spare[0], changes.rects[k], frame):
                for axis in range(len(s.at)):
                    spare[1, LO, axis] = spare[1, HI, axis] = 0
                _refresh(board, readers, view, spare[0], spare[1], buffer, s)
                if spare[1, HI, 0]:
                    queued = _wake(moves, board, work, links, readers, view, spare[1], queued, s)
    return queued
