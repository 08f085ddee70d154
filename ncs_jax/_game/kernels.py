"""The inner loop of every fixed point: which commands keep a pair winning, whatever the network does."""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from .compiled import LANES, and_lanes, helper, kernel, short_loops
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
    index_in,
    next_line,
    open_patch,
    read_boxes,
    take,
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
def _nearest(safe: Any, bit: int) -> Any:
    """The set bit nearest to `bit`: the held command if it is safe."""
    above, below = safe >> np.uint64(bit), safe << np.uint64(63 - bit)
    up = np.int64(trailing_zeros(above)) if above else 64
    down = np.int64(leading_zeros(below)) if below else 64
    return bit + up if up < down else bit - down


@helper
def _command(safe: Any, lane: int, held: int, words: int) -> int:
    """A safe command near the held one, or -1."""
    word = min(held >> 6, words - 1)
    for _ in range(words):
        mask = safe[np.uint64(word * LANES + lane)]
        if mask:
            return 64 * word + _nearest(mask, min(max(held - 64 * word, 0), 63))
        word = word + 1 if word + 1 < words else 0
    return -1


class _Pairs(NamedTuple):
    """The pairs of one node and input. Adding a cell's index in the window to the first five gives its entry."""

    gate: int  # in `ranks` when growing, else in `pool`: says whether the pair is open
    won: int
    ranks: int
    routes: int  # negative if all take route 1
    commands: int  # negative if they are not kept
    held: int
    bit: Any
    words: int  # of a view
    frame_cells: int
    mode: int
    level: int


@helper
def _pairs(node: Any, held: int, words: int, lag: bool, mode: int, level: int) -> _Pairs:
    word, pair = (held >> 6) * node.cells, held * node.cells
    masks, ranks = (
        node.won if mode == SHRINK else node.region if mode == SEED else node.reached,
        node.ranks + pair * lag,
    )
    return _Pairs(
        ranks if mode == GROW else masks + word, node.won + word, ranks,
        node.routes + pair if node.routes >= 0 else -1, node.commands + pair if node.commands >= 0 else -1,
        held, ONE << np.uint64(held & 63), words if lag else 1, node.frame_cells, mode, level,
    )  # fmt: skip


@helper
def _is_open(ranks: Any, pool: Any, p: _Pairs, cell: int) -> bool:
    if p.mode == GROW:
        return ranks[np.uint64(p.gate + cell)] >= p.level  # without lag, a cell stays open for ties within its level
    return (pool[np.uint64(p.gate + cell)] & p.bit) != 0


@helper
def _next_open(ranks: Any, pool: Any, p: _Pairs, cell: int, stop: int) -> int:
    while cell < stop and not _is_open(ranks, pool, p, cell):
        cell += 1
    return cell


@helper
def _same_route(routes: Any, p: _Pairs, cell: int, most: int) -> tuple[Any, int]:
    """The route of a cell, and for how many cells it stays the same."""
    if p.routes < 0:
        return 1, most
    route, count = np.int64(routes[np.uint64(p.routes + cell)]), 1
    while count < most and routes[np.uint64(p.routes + cell + count)] == route:
        count += 1
    return route, count


@helper
def _settle(ranks: Any, pool: Any, commands: Any, p: _Pairs, cell: int, safe: Any, lane: int) -> int:
    """Record the fate of an open pair, given its safe commands. Returns the command that is chosen, or -1."""
    command = 0 if safe[np.uint64(lane)] else -1
    if p.words > 1 or (p.commands >= 0 and command == 0):
        command = _command(safe, lane, p.held, p.words)
        if command >= 0 and p.commands >= 0:
            commands[np.uint64(p.commands + cell)] = command
    if p.mode != SPREAD and (command < 0) == (p.mode == SHRINK):
        pool[np.uint64(p.won + cell)] ^= p.bit
        if p.mode == GROW:
            ranks[np.uint64(p.ranks + cell)] = p.level
    return command


@helper
def _seed(pool: Any, p: _Pairs, cell: int, safe: Any, lanes: int) -> None:
    """`_settle` for neighbouring pairs with no branch, where only whether they win is kept. Chains are mostly this."""
    for lane in range(lanes):
        wins = p.bit * np.uint64(safe[np.uint64(lane)] != 0)
        pool[np.uint64(p.won + cell + lane)] |= pool[np.uint64(p.gate + cell + lane)] & wins


@kernel
def play(moves: Moves, board: Board, work: Work, tiles: Any, mode: int, level: int, marks: Any, s: Scratch) -> None:
    """Decide the dirty pairs of these tiles, patch by patch and line by line. Threads may take different tiles."""
    short_loops()
    end, slots, ranks, pool = len(s.at) - 1, board.route_views.shape[1], board.ranks, board.pool
    for task in range(len(tiles) * board.inputs):
        tile, held = tiles[task // board.inputs], task % board.inputs
        patches, number, work.queued[tile] = take(s.rect, work.dirty[tile, held]), work.owner[tile], False
        if not patches:
            continue
        node, window, frame = board.nodes[number], board.windows[number], board.frames[number]
        p, views = _pairs(node, held, board.words, board.lag, mode, level), board.route_views[node.first_route :]
        begin(s.at, s.rect)
        while patches:
            open_patch(moves, s)
            if moves.bound >= end:  # the patch is one line: skip what is closed before paying for the boxes
                here = index_in(window, s.at) - s.at[end]
                s.patch[LO, end] = _next_open(ranks, pool, p, here + s.at[end], here + s.patch[HI, end]) - here
                s.at[end] = s.patch[HI, end] - 1 if moves.bound > end else s.at[end]
            lines, aimed, count = s.patch[LO, end] < s.patch[HI, end], 0, 0
            if lines:
                read_boxes(moves, held, np.int64(0), slots - 1, s)
                for slot in range(slots if p.routes < 0 else 0):  # a route of its own already says that a pair fits
                    lines = lines and (views[1, slot] < 0 or fits(moves, frame, slot, s))
                begin(s.line, s.patch)
            length = s.patch[HI, end] - s.patch[LO, end]
            here, there = (index_in(window, s.line), index_in(frame, s.line)) if lines else (0, 0)
            while lines:
                cell, first, last = _next_open(ranks, pool, p, here, here + length), -1, -1
                while cell < here + length:
                    route, lanes = _same_route(board.routes, p, cell, min(LANES, here + length - cell))
                    if route != aimed:
                        aimed, count = route, 0
                        for slot in range(slots):
                            if views[route, slot] >= 0:
                                count = aim(moves, frame, slot, views[route, slot], count, s)
                    # AND over hold counts and successor cells answers for all commands, and several cells, at once.
                    at, some = there + cell - here, mode == SHRINK and route != 0
                    for word in range(p.words if route else 0):
                        some |= and_lanes(board.views, at + word * p.frame_cells, s.deltas, count, s.safe, word * LANES)
                    if some and mode == SEED and p.words == 1 and p.commands < 0:
                        _seed(pool, p, cell, s.safe, lanes)
                        some = False
                    for lane in range(lanes if some else 0):
                        if _is_open(ranks, pool, p, cell + lane):
                            command = _settle(ranks, pool, board.commands, p, cell + lane, s.safe, lane)
                            if mode == SPREAD and command >= 0:
                                _mark(marks, at + lane + (command >> 6) * p.frame_cells, s.deltas, count, command)
                            elif (command < 0) == (mode == SHRINK):
                                first, last = cell + lane if first < 0 else first, cell + lane
                    cell = _next_open(ranks, pool, p, cell + lanes, here + length)
                if first >= 0 and mode != SEED:
                    cover(work.changed[tile], s.line, s.line[end] + first - here, s.line[end] + last - here)
                lines, here, there = next_line(s.line, s.patch, window, here, frame, there)
            patches = advance(s.at, s.rect, moves.bound)


@helper
def _mark(marks: Any, at: int, deltas: Any, count: int, command: int) -> None:
    for j in range(count):
        marks[np.uint64(at + deltas[j])] |= ONE << np.uint64(command & 63)


@kernel
def outline(board: Board, work: Work, rects: Any, masks: Any, s: Scratch) -> None:
    """Make dirty the lines in which an input's bit is set. `masks` [node] is where the node's masks begin."""
    short_loops()
    end = len(s.at) - 1
    for tile in range(len(rects)):
        rect, number, more = rects[tile], work.owner[tile], True
        begin(s.line, rect)
        while more:
            for word in range(board.words):
                at = masks[number] + word * board.nodes[number].cells + index_in(board.windows[number], s.line)
                mask = np.uint64(0)
                for i in range(rect[HI, end] - rect[LO, end]):
                    mask |= board.pool[np.uint64(at + i)]
                while mask:
                    held, mask = 64 * word + np.int64(trailing_zeros(mask)), mask & (mask - ONE)
                    cover(work.dirty[tile, held], s.line, np.int64(rect[LO, end]), rect[HI, end] - 1)
            more = advance(s.line, rect, end)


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
    short_loops()
    end, more = len(s.at) - 1, take(s.rect, rect)
    begin(s.at, s.rect)
    while more:
        open_patch(moves, s)
        read_boxes(moves, held, slot, slot, s)
        lines = fits(moves, frame, slot, s)
        count = aim(moves, frame, slot, np.int64(0), np.int64(0), s) if lines and len(f.labels) else 0
        begin(s.line, s.patch)
        here, there = index_in(window, s.line), index_in(frame, s.line)
        while lines:
            for i in range(s.patch[HI, end] - s.patch[LO, end]):
                route = f.old[held, here + i]
                if route:
                    element, previous = f.outcome[route, 0], -1
                    for j in range(count):
                        label = f.labels[np.uint64(there + i + s.deltas[j])]
                        if label != previous:
                            outcome = f.outcome[route, label]
                            element, previous = outcome if previous < 0 else f.meet[element, outcome], label
                    f.new[held, here + i] = child = f.child[route, element]
                    if not f.seen[child]:
                        f.seen[child] = True
            lines, here, there = next_line(s.line, s.patch, window, here, frame, there)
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
    short_loops()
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
