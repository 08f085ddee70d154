"""Walking over cells and their successor boxes. Compiled helpers for the kernels.

A *rect* is an array [2, axis] of index bounds, `lo <= cell < hi`. A *window* is a rect with a third row: the strides
of an array over it. A *patch* is a rect whose cells share one row of the table, so that where their successors are
is worked out once for them all.
"""

from typing import Any, NamedTuple

import numpy as np

from .compiled import LANES, helper, short_loops

LO, HI, STRIDE = 0, 1, 2


class Moves(NamedTuple):
    """The table, flat. The axes are ordered so that the last is never periodic, and those that it ignores are last."""

    int8: np.ndarray  # two of these three are empty: one compiled kernel serves every table
    int16: np.ndarray
    int32: np.ndarray
    rows: np.ndarray  # [bound axis, index]: adding these up over a cell's indices gives where its row begins
    axis_start: np.ndarray  # [axis]: where within a side its offset is; -1 on an axis that is added for the solver
    side_stride: int
    input_stride: int
    shape: np.ndarray  # [axis]
    periodic: np.ndarray  # [axis]
    bound: int  # the first `bound` axes are periodic or matter to the table; the others are free


class Scratch(NamedTuple):
    """One thread's working space."""

    rect: np.ndarray
    patch: np.ndarray
    at: np.ndarray  # [axis]: a cell of `rect`
    line: np.ndarray  # [axis]: a cell of `patch`
    boxes: np.ndarray  # [slot, side, axis]: offsets
    deltas: np.ndarray  # from a cell's index in a frame to each of its successors
    safe: np.ndarray  # [word × lane], uint64: the safe commands of some neighbouring cells


def scratch(ndim: int, slots: int, successors: int, words: int) -> Scratch:
    shapes: list[Any] = [(2, ndim), (2, ndim), ndim, ndim, (slots, 2, ndim), successors, words * LANES]
    # Spare room keeps two threads' arrays off one cache line. Pages that are never written cost nothing.
    arrays = [np.empty(np.prod(shape) + 32, np.int64)[16:-16].reshape(shape) for shape in shapes]
    return Scratch(*arrays)._replace(safe=arrays[-1].view(np.uint64))


@helper
def index_in(window: Any, cell: Any) -> int:
    index = 0
    for axis in range(len(cell)):
        index += (cell[axis] - window[LO, axis]) * window[STRIDE, axis]
    return index


@helper
def begin(cell: Any, rect: Any) -> None:
    for axis in range(len(cell)):
        cell[axis] = rect[LO, axis]


@helper
def advance(cell: Any, rect: Any, axes: int) -> bool:
    """Step to the next cell over the first `axes` axes. False after the last."""
    for axis in range(axes - 1, -1, -1):
        cell[axis] += 1
        if cell[axis] < rect[HI, axis]:
            return True
        cell[axis] = rect[LO, axis]
    return False


@helper
def next_line(cell: Any, rect: Any, window: Any, here: int, frame: Any, there: int) -> tuple[bool, int, int]:
    """As `advance` over all axes but the last, keeping up the cell's indices in two windows."""
    axis = len(cell) - 2
    while axis >= 0:
        at = np.uint64(axis)
        step = 1 if cell[at] + 1 < rect[HI, at] else rect[LO, at] - cell[at]
        cell[at] += step
        here, there = here + step * window[STRIDE, at], there + step * frame[STRIDE, at]
        if step > 0:
            return True, here, there
        axis -= 1
    return False, here, there


@helper
def take(out: Any, rect: Any) -> bool:
    """Move `rect` to `out`, leaving it all zero. False if it was empty."""
    if rect[HI, 0] == 0:
        return False
    for axis in range(out.shape[1]):
        out[LO, axis], out[HI, axis], rect[LO, axis], rect[HI, axis] = rect[LO, axis], rect[HI, axis], 0, 0
    return True


@helper
def intersect(out: Any, a: Any, b: Any) -> bool:
    some = True
    for axis in range(out.shape[1]):
        out[LO, axis], out[HI, axis] = max(a[LO, axis], b[LO, axis]), min(a[HI, axis], b[HI, axis])
        some &= out[LO, axis] < out[HI, axis]
    return some


@helper
def cover(rect: Any, line: Any, first: int, last: int) -> None:
    """Grow `rect`, which is all zero when empty, to hold cells `first..last` of a line."""
    empty, end = rect[HI, 0] == 0, len(line) - 1
    for axis in range(len(line)):
        lo, hi = (first, last + 1) if axis == end else (line[axis], line[axis] + 1)
        rect[LO, axis], rect[HI, axis] = lo if empty else min(rect[LO, axis], lo), max(rect[HI, axis], hi)


@helper
def offset(moves: Moves, index: int) -> int:
    at = np.uint64(index)
    if len(moves.int8):
        return moves.int8[at]
    return moves.int16[at] if len(moves.int16) else moves.int32[at]


@helper
def row_of(moves: Moves, cell: Any, held: int) -> int:
    row = held * moves.input_stride
    for axis in range(moves.bound):
        row += moves.rows[axis, cell[axis]]
    return row


@helper
def open_patch(moves: Moves, s: Scratch) -> None:
    """The cells of `s.rect` from `s.at` along the free axes, or along the last axis if none is free."""
    for axis in range(len(s.at)):
        fixed = axis < min(moves.bound, len(s.at) - 1)
        s.patch[LO, axis], s.patch[HI, axis] = s.at[axis], s.at[axis] + 1 if fixed else s.rect[HI, axis]


@helper
def read_boxes(moves: Moves, held: int, first: int, last: int, s: Scratch) -> None:
    """Read slots `first..last` for the patch. With no free axis, end the patch where they first change."""
    short_loops()
    end, row = len(s.at) - 1, row_of(moves, s.patch[LO], held)
    for slot in range(first, last + 1):
        for side in range(2):
            for axis in range(end + 1):
                start = moves.axis_start[axis]
                at = row + (2 * slot + side) * moves.side_stride + start
                s.boxes[slot, side, axis] = offset(moves, at) if start >= 0 else 0
    if moves.bound > end:
        lo, hi = s.patch[LO, end], s.patch[HI, end]
        for side in range(2 * first, 2 * last + 2):
            for axis in range(end + 1):
                base = row - moves.rows[end, lo] + side * moves.side_stride + moves.axis_start[axis]
                same, stop = s.boxes[side >> 1, side & 1, axis], lo + 1
                while stop < hi and offset(moves, base + moves.rows[end, stop]) == same:
                    stop += 1
                hi = stop
        s.patch[HI, end], s.at[end] = hi, hi - 1


@helper
def fits(moves: Moves, frame: Any, slot: int, s: Scratch) -> bool:
    """Keep the cells of the patch whose box is bounded and within `frame`. False if none is left."""
    for axis in range(len(s.at)):
        lo, hi = s.boxes[slot, LO, axis], s.boxes[slot, HI, axis]
        if lo > hi:
            return False
        if not moves.periodic[axis]:
            first, stop = max(s.patch[LO, axis], frame[LO, axis] - lo), min(s.patch[HI, axis], frame[HI, axis] - hi)
            if first >= stop:
                return False
            s.patch[LO, axis], s.patch[HI, axis] = first, stop
    return True


@helper
def aim(moves: Moves, frame: Any, slot: int, start: int, listed: int, s: Scratch) -> int:
    """List the cells of a box that fits, in an array over `frame` that begins at `start`. Returns the new length.

    A frame spans the whole of each periodic axis.
    """
    short_loops()
    s.deltas[listed], count = start, 1
    for axis in range(len(s.at) - 1, -1, -1):
        lo, cells, stride = s.boxes[slot, LO, axis], moves.shape[axis], frame[STRIDE, axis]
        width, wrap = min(s.boxes[slot, HI, axis] - lo + 1, cells), 2**62
        if moves.periodic[axis]:
            wrap = cells - s.patch[LO, axis]
            if not wrap - cells <= lo < wrap:
                lo = (lo - wrap) % cells + wrap - cells
        for k in range(width - 1, -1, -1):
            shift = (lo + k - (cells if lo + k >= wrap else 0)) * stride
            for j in range(listed, listed + count):
                s.deltas[np.uint64(k * count + j)] = s.deltas[np.uint64(j)] + shift
        count *= width
    return listed + count
