"""The inner loop of every fixed point: which commands keep a pair winning, whatever the network does."""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from .patches import (
    HI,
    LO,
    STRIDE,
    Moves,
    Scratch,
    advance,
    aim,
    begin,
    cover,
    fits,
    helper,
    index_in,
    kernel,
    open_patch,
    read_boxes,
)

# What becomes of a pair.
SEED = 0  # in the region: it is won if some command is safe
SHRINK = 1  # won so far: it is lost if none is
GROW = 2  # not yet won: it is won at this level if some command is safe
SPREAD = 3  # won and reached: its command reaches further pairs

NODE = np.dtype([(name, np.int64) for name in (
    "cells", "frame_cells",
    "region", "won", "reached",  # where these masks [word, cell] begin in the pool
    "ranks", "commands", "routes",  # where these arrays [input, cell] begin; -1 if the node has none
    "first_route", "first_tile",
)])  # fmt: skip
ONE, ALL = np.uint64(1), np.uint64(2**64 - 1)


class Board(NamedTuple):
    """The state of the game. A mask has a bit per input: with lag the held inputs that win, else the commands."""

    nodes: np.ndarray  # [node] of NODE
    windows: np.ndarray  # [node]: the window of its own arrays
    frames: np.ndarray  # [node]: the window of its views, which holds every node that a round may lead to
    pool: np.ndarray  # uint64
    # A view [word, cell] is the OR of the masks of the nodes on a menu. Views change only between levels.
    views: np.ndarray
    route_views: np.ndarray  # [route, slot]: where the view begins that this sample must land in; -1 for none
    routes: np.ndarray  # uint16, counted from the node's first route; 0 loses
    ranks: np.ndarray  # int32; -1 outside the region. Without lag, one per cell
    commands: np.ndarray  # uint16
    inputs: int
    words: int
    lag: bool


class Work(NamedTuple):
    """The worklist: which pairs to look at again. Tiles are boxes of cells, and each belongs to one node."""

    owner: np.ndarray  # [tile]: node
    dirty: np.ndarray  # [tile, input]: a rect, all zero if empty
    changed: np.ndarray  # [tile]: a rect that holds the cells whose masks changed at this level
    queued: np.ndarray  # [tile]
    queue: np.ndarray


@helper
def _safe(board: Board, route: int, at: int, s: Scratch) -> Any:
    """AND over hold counts and successor cells, for one word of commands; `at` is the cell's index in the frame."""
    safe = ALL
    for slot in range(board.route_views.shape[1]):
        view = board.route_views[np.uint64(route), slot]
        if view >= 0:
            for line in range(s.counts[slot]):
                start = view + at + s.deltas[slot, line]
                k = s.spans[slot]
                while k and safe:  # not a `for`: vector code for three cells is slower
                    k -= 1
                    safe &= board.views[np.uint64(start + k)]
                if not safe:
                    return safe
    return safe


@helper
def _nearest(safe: Any, bit: int) -> int:
    """The set bit nearest to `bit`: the held command if it is safe."""
    above, below = safe >> np.uint64(bit), safe << np.uint64(63 - bit)
    up = np.int64(trailing_zeros(above)) if above else 64
    down = np.int64(leading_zeros(below)) if below else 64
    return bit + up if up < down else bit - down


@helper
def _command(board: Board, node: Any, route: int, at: int, held: int, s: Scratch) -> int:
    """A safe command, or -1."""
    word = held >> 6 if board.lag else 0
    for _ in range(board.words if board.lag else 1):
        safe = _safe(board, route, at + word * node.frame_cells, s)
        if safe:
            return 64 * word + _nearest(safe, min(max(held - 64 * word, 0), 63))
        word = word + 1 if word + 1 < board.words else 0
    return -1


@helper
def _mark(board: Board, node: Any, route: int, at: int, command: int, marks: Any, s: Scratch) -> None:
    at, bit = at + (command >> 6) * node.frame_cells, ONE << np.uint64(command & 63)
    for slot in range(board.route_views.shape[1]):
        view = board.route_views[route, slot]
        if view >= 0:
            for line in range(s.counts[slot]):
                start = view + at + s.deltas[slot, line]
                for k in range(s.spans[slot]):
                    marks[np.uint64(start + k)] |= bit


@helper
def _is_open(board: Board, mode: int, level: int, index: int, bit: Any) -> bool:
    if mode == GROW:
        return board.ranks[np.uint64(index)] >= level  # without lag, a cell stays open for ties until the level ends
    return (board.pool[np.uint64(index)] & bit) != 0


@helper
def _aim_all(moves: Moves, board: Board, node: Any, frame: Any, s: Scratch) -> bool:
    """With one route for all, drop the cells whose boxes do not fit. Otherwise their routes already say so."""
    shared, slots = node.routes < 0, board.route_views.shape[1]
    for slot in range(slots):
        needed = not shared or board.route_views[node.first_route + 1, slot] >= 0
        s.counts[slot] = needed and fits(moves, frame, slot, shared, s)
        if shared and needed and not s.counts[slot]:
            return False
    for slot in range(slots):
        if s.counts[slot]:
            aim(moves, frame, slot, s)
    return True


@helper
def _play(
    moves: Moves, board: Board, number: int, held: int, mode: int, level: int, changed: Any, marks: Any, s: Scratch
) -> None:
    """Decide the pairs of one node and input in `s.rect`."""
    node, window, frame, end = board.nodes[number], board.windows[number], board.frames[number], len(s.at) - 1
    bit, word, pair = ONE << np.uint64(held & 63), (held >> 6) * node.cells, held * node.cells
    won, ranks = node.won + word, node.ranks + pair * board.lag
    gate = ranks if mode == GROW else won if mode == SHRINK else (node.region if mode == SEED else node.reached) + word
    begin(s.at, s.rect)
    more = True
    while more:
        open_patch(moves, s)
        if moves.bound >= end:  # the patch is one line: skip what is closed before paying for the boxes
            start = gate + index_in(window, s.at) - s.at[end]
            while s.patch[LO, end] < s.patch[HI, end] and not _is_open(
                board, mode, level, start + s.patch[LO, end], bit
            ):
                s.patch[LO, end] += 1
            s.at[end] = s.patch[HI, end] - 1 if moves.bound > end else s.at[end]
        lines = s.patch[LO, end] < s.patch[HI, end]
        if lines:
            read_boxes(moves, held, 0, board.route_views.shape[1] - 1, s)
            lines = _aim_all(moves, board, node, frame, s)
            begin(s.line, s.patch)
        while lines:
            here, there = index_in(window, s.line) - s.line[end], index_in(frame, s.line) - s.line[end]
            first, last = -1, -1
            for i in range(s.patch[LO, end], s.patch[HI, end]):
                cell = here + i
                if not _is_open(board, mode, level, gate + cell, bit):
                    continue
                route = 1 if node.routes < 0 else np.int64(board.routes[np.uint64(node.routes + pair + cell)])
                command = _command(board, node, node.first_route + route, there + i, held, s) if route else -1
                if command >= 0 and node.commands >= 0:
                    board.commands[np.uint64(node.commands + pair + cell)] = command
                if mode == SPREAD:
                    _mark(board, node, node.first_route + route, there + i, command, marks, s)
                elif (command < 0) == (mode == SHRINK):
                    board.pool[np.uint64(won + cell)] ^= bit
                    if mode == GROW:
                        board.ranks[np.uint64(ranks + cell)] = level
                    first, last = i if first < 0 else first, i
            if first >= 0 and mode != SEED:
                cover(changed, s.line, first, last)
            lines = advance(s.line, s.patch, end)
        more = advance(s.at, s.rect, moves.bound)


@kernel
def play(moves: Moves, board: Board, work: Work, tiles: Any, mode: int, level: int, marks: Any, s: Scratch) -> None:
    """Decide the dirty pairs of these tiles. Threads may take different tiles at once."""
    for tile in tiles:
        work.queued[tile] = False
        for held in range(board.inputs):
            dirty = work.dirty[tile, held]
            if dirty[HI, 0]:
                for axis in range(len(s.at)):
                    s.rect[LO, axis], s.rect[HI, axis] = dirty[LO, axis], dirty[HI, axis]
                    dirty[LO, axis] = dirty[HI, axis] = 0
                _play(moves, board, work.owner[tile], held, mode, level, work.changed[tile], marks, s)


class Fold(NamedTuple):
    """One sample's effect on the routes: a finite automaton that reads the labels of a box in any order."""

    labels: np.ndarray  # [cell of the frame]; empty if a box need only fit
    outcome: np.ndarray  # [route, label]: an element; 0 is STUCK
    meet: np.ndarray  # [element, element]
    child: np.ndarray  # [route, element]: the new route
    old: np.ndarray  # [input, cell]
    new: np.ndarray  # written only where the box fits and the route is not 0
    seen: np.ndarray  # [new route]


@kernel
def fold(moves: Moves, window: Any, frame: Any, rect: Any, held: int, slot: int, f: Fold, s: Scratch) -> None:
    end = len(s.at) - 1
    for axis in range(end + 1):
        s.rect[LO, axis], s.rect[HI, axis] = rect[LO, axis], rect[HI, axis]
    begin(s.at, s.rect)
    more = True
    while more:
        open_patch(moves, s)
        read_boxes(moves, held, slot, slot, s)
        lines = fits(moves, frame, slot, True, s)
        if lines:
            aim(moves, frame, slot, s)
            begin(s.line, s.patch)
        while lines:
            here, there = index_in(window, s.line), index_in(frame, s.line)
            for i in range(s.patch[HI, end] - s.patch[LO, end]):
                route = f.old[held, here + i]
                if route:
                    element, previous = f.outcome[route, 0], -1
                    for line in range(s.counts[slot] if len(f.labels) else 0):
                        for k in range(s.spans[slot]):
                            label = f.labels[np.uint64(there + i + s.deltas[slot, line] + k)]
                            if label != previous:
                                outcome = f.outcome[route, label]
                                element, previous = outcome if previous < 0 else f.meet[element, outcome], label
                    f.new[held, here + i] = child = f.child[route, element]
                    if not f.seen[child]:
                        f.seen[child] = True
            lines = advance(s.line, s.patch, end)
        more = advance(s.at, s.rect, moves.bound)


class Entries(NamedTuple):
    """One node's part of a Policy."""

    places: np.ndarray
    first: np.ndarray
    inputs: np.ndarray  # int32
    commands: np.ndarray  # uint16
    routes: np.ndarray  # uint16
    ranks: np.ndarray  # int32


@kernel
def collect(board: Board, number: int, masks: int, window: Any, grid: Any, out: Entries, cell: Any) -> None:
    """List the set bits of the masks at `masks`. `window` and `grid` are in the user's order of axes."""
    node, place, entry = board.nodes[number], 0, 0
    begin(cell, window)
    more, end = True, len(cell) - 1
    while more:
        here, key = index_in(window, cell), index_in(grid, cell)
        for i in range(window[HI, end] - window[LO, end]):
            at, start = here + i * window[STRIDE, end], entry
            for word in range(board.words):
                mask = board.pool[masks + word * node.cells + at]
                while mask:
                    held = 64 * word + np.int64(trailing_zeros(mask))
                    mask &= mask - ONE
                    out.inputs[entry], pair = held, held * node.cells + at
                    if node.commands >= 0:
                        out.commands[entry] = board.commands[node.commands + pair]
                    if node.routes >= 0:
                        out.routes[entry] = board.routes[node.routes + pair]
                    if node.ranks >= 0:
                        out.ranks[entry] = board.ranks[node.ranks + (pair if board.lag else at)]
                    entry += 1
            if entry > start:
                out.places[place], out.first[place] = key + i, start
                place += 1
        more = advance(cell, window, end)
