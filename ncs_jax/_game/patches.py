"""Walking over cells and their successor boxes. Compiled helpers for the kernels.

A *rect* is an array [2, axis] of index bounds, `lo <= cell < hi`. A *window* is a rect with a third row: the strides
of an array over it. A *patch* is a rect whose cells share one row of the table, so that where their successors are
is worked out once for them all.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

# No kernel allocates, so none needs reference counts, which would be paid for each array at each call.
kernel = njit(cache=True, nogil=True, _nrt=False, error_model="numpy", no_cfunc_wrapper=True)
helper = njit(_nrt=False, error_model="numpy", forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)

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
    deltas: np.ndarray  # [slot, line of the box]: from a cell to where each line of its box begins, in a frame
    counts: np.ndarray  # [slot]: lines
    spans: np.ndarray  # [slot]: cells per line


def scratch(ndim: int, slots: int, lines: int) -> Scratch:
    shapes = [(2, ndim), (2, ndim), ndim, ndim, (slots, 2, ndim), (slots, lines), slots, slots]
    # Spare room keeps two threads' arrays off one cache line.
    return Scratch(*(np.zeros(np.prod(shape) + 32, np.int64)[16:-16].reshape(shape) for shape in shapes))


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
def fits(moves: Moves, frame: Any, slot: int, narrow: bool, s: Scratch) -> bool:
    """Whether the box of some cell of the patch is bounded and within `frame`. `narrow` keeps only such cells."""
    for axis in range(len(s.at)):
        lo, hi = s.boxes[slot, LO, axis], s.boxes[slot, HI, axis]
        if lo > hi:
            return False
        if not moves.periodic[axis]:
            first, stop = max(s.patch[LO, axis], frame[LO, axis] - lo), min(s.patch[HI, axis], frame[HI, axis] - hi)
            if first >= stop:
                return False
            if narrow:
                s.patch[LO, axis], s.patch[HI, axis] = first, stop
    return True


@helper
def aim(moves: Moves, frame: Any, slot: int, s: Scratch) -> None:
    """List the lines of a box that fits. A frame spans the whole of each periodic axis."""
    end, deltas, count = len(s.at) - 1, s.deltas[slot], 1
    deltas[0] = s.boxes[slot, LO, end]
    for axis in range(end):
        lo, cells, stride = s.boxes[slot, LO, axis], moves.shape[axis], frame[STRIDE, axis]
        width, wrap = min(s.boxes[slot, HI, axis] - lo + 1, cells), 2**62
        if moves.periodic[axis]:
            wrap = cells - s.patch[LO, axis]
            if not wrap - cells <= lo < wrap:
                lo = (lo - wrap) % cells + wrap - cells
        for k in range(width - 1, -1, -1):
            shift = (lo + k - (cells if lo + k >= wrap else 0)) * stride
            for line in range(count):
                deltas[np.uint64(k * count + line)] = deltas[np.uint64(line)] + shift
        count *= width
    s.counts[slot], s.spans[slot] = count, s.boxes[slot, HI, end] - s.boxes[slot, LO, end] + 1
