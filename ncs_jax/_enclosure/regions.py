"""Which boxes, cells and points lie in a region."""

import itertools
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._model import Box, Grid, Region, Sublevel
from .._model.regions import Complement, Intersection, Union, leaves, sides
from .expression import Expr, axes_used, variable
from .interval import Arithmetic, Interval
from .trace import trace

Cells = Sequence[Any] | np.ndarray  # [axis]: an index, or an array of them
_SLAB = 2**20  # entries that are classified at a time


class Classifier:
    """Classifies the cells of `states`, each widened by `margin` per axis. Undecided counts as not inside.

    Cells are given as one integer array per axis, and these broadcast against each other: `np.ix_` for a window,
    flat arrays for a list. The answer broadcasts likewise, and stays small along axes that the region ignores.
    """

    def __init__(self, states: Grid, margin: Any = 0.0) -> None:
        self.states, self.margin = states, np.broadcast_to(margin, states.ndim)
        self._traced: dict[Sublevel, Expr] = {}

    def inside(self, region: Region, cells: Cells, last: Cells | None = None) -> np.ndarray:
        """True only if all of the cell is in the region or, with `last`, all of the box of cells up to that one."""
        box, involved = [], self.axes(region)
        for number, (axis, margin) in enumerate(zip(self.states._axes, self.margin, strict=True)):
            if number not in involved:
                box.append(Interval(-np.inf, np.inf))
                continue
            first, after = np.asarray(cells[number], float), np.asarray((cells if last is None else last)[number]) + 1.0
            lo, hi = axis.edge(first), np.nextafter(axis.edge(after), -np.inf)
            box.append(Interval(*(Arithmetic().pad(lo - margin, hi + margin) if margin else (lo, hi))))
        return self.holds(region, box)

    def meets(self, region: Region, cells: Cells) -> np.ndarray:
        """False only if none of the cell is in the region."""
        return ~self.inside(~region, cells)

    def contains(self, region: Region, points: np.ndarray) -> np.ndarray:
        """For points [..., axis]. One that rounding leaves undecided counts as inside; a NaN does not."""
        box = [Interval(x, x) for x in np.moveaxis(points, -1, 0)]
        return ~self._all_of(~region, box, points=True) & np.isfinite(points).all(axis=-1)

    def window(self, region: Region) -> tuple[np.ndarray, np.ndarray]:
        """Bounds `lo <= cell < hi` on the grid, outside which no cell meets the region. No cell is visited."""
        lo, hi = np.zeros(self.states.ndim, np.int64), np.array(self.states.shape)
        if isinstance(region, Box):
            for number, lower, upper in sides(region):
                axis, margin = self.states._axes[number], 2 * self.margin[number]
                reach = np.clip([lower - margin, upper + margin], axis.edge(-2), axis.edge(axis.cells + 2))
                first, last = axis.locate(reach)
                if not axis.periodic or (first >= 0 and last < axis.cells):
                    lo[number], hi[number] = np.clip([first, last + 1], 0, axis.cells)
        elif isinstance(region, Union | Intersection) and region.parts:
            los, his = np.array([self.window(part) for part in region.parts]).swapaxes(0, 1)
            some = (los < his).all(axis=1)
            if isinstance(region, Union) and some.any():
                return los[some].min(0), his[some].max(0)
            lo, hi = los.max(0), his.min(0)
        return lo, np.maximum(hi, lo)

    def mask(self, region: Region, lo: np.ndarray, hi: np.ndarray, *, meeting: bool = False) -> np.ndarray:
        """`inside` or `meets` for the window `lo <= cell < hi`, at its full shape."""
        result = np.empty(tuple(hi - lo), bool)
        rows = max(1, _SLAB * len(result) // max(result.size, 1))
        if all(isinstance(leaf, Box) for leaf, _ in leaves(region)):
            rows *= 16
        for start in range(0, len(result) * (result.size > 0), rows):
            ranges = [np.arange(a, b) for a, b in zip(lo, hi, strict=True)]
            cells = np.ix_(ranges[0][start : start + rows], *ranges[1:])
            result[start : start + rows] = self.meets(region, cells) if meeting else self.inside(region, cells)
        return result

    def holds(self, region: Region, box: Sequence[Interval]) -> np.ndarray:
        """True only if all of a closed box, given in the plant's units, is in the region."""
        result = self._all_of(region, box)
        if not _has_union(region):
            return result
        # A box may be covered by two parts and by neither alone. Cut it at their faces and ask of each piece.
        doubtful = ~result & ~self._all_of(~region, box)
        owner = np.flatnonzero(doubtful)
        involved = self.axes(region)
        pieces = np.zeros((len(box), 2, len(owner)))
        for axis in involved:
            pieces[axis] = [np.broadcast_to(end, doubtful.shape).flat[owner] for end in box[axis]]
        result = np.array(result | doubtful)
        for axis, cut in self._faces(region):
            split = (pieces[axis, 0] < cut) & (cut <= pieces[axis, 1])
            upper = pieces[:, :, split]
            upper[axis, 0], pieces[axis, 1, split] = cut, np.nextafter(cut, -np.inf)
            pieces, owner = np.concatenate([pieces, upper], axis=2), np.concatenate([owner, owner[split]])
        covered = self._all_of(region, [Interval(*piece) for piece in pieces])
        result.flat[owner[~np.broadcast_to(covered, owner.shape)]] = False
        return result

    def axes(self, region: Region) -> list[int]:
        """The axes that the region depends on."""
        used = (
            [axis for axis, _, _ in sides(leaf)] if isinstance(leaf, Box) else axes_used([self.expression(leaf)])
            for leaf, _ in leaves(region)
        )
        return sorted(set(itertools.chain.from_iterable(used)))

    def expression(self, region: Sublevel) -> Expr:
        if region not in self._traced:
            (self._traced[region],) = trace("Sublevel g", region.g, {"x": self.states.ndim}, 1).outputs
        return self._traced[region]

    def _faces(self, region: Region) -> list[tuple[int, float]]:
        """(axis, the least value on the far side) for each face of each Box."""
        faces = set()
        for axis, lower, upper in (side for b, _ in leaves(region) if isinstance(b, Box) for side in sides(b)):
            for cut in filter(np.isfinite, (lower, np.nextafter(upper, np.inf))):
                period = self._period(axis)
                turns = np.floor((cut - self.states.lower[axis]) / period) + np.arange(-1, 2) if period else [0]
                faces |= {(axis, float(cut - turn * period)) for turn in turns}
        return sorted(faces)

    def _period(self, axis: int) -> float:
        return self.states._axes[axis].numerator if axis in self.states.periodic else 0.0

    def _all_of(self, region: Region, box: Sequence[Interval], negated: bool = False, points: bool = False) -> Any:
        if isinstance(region, Complement):
            return self._all_of(region.part, box, not negated, points)
        if isinstance(region, Box):
            tests = [self._on_axis(*side, box[side[0]], negated) for side in sides(region)]
            return reduce(np.logical_or if negated else np.logical_and, tests)
        if isinstance(region, Sublevel):
            value, undefined = self._level(self.expression(region), box), points and negated
            return ~(value.lo <= 0) if undefined else value.lo > 0 if negated else value.hi <= 0
        assert isinstance(region, Union | Intersection)
        every = isinstance(region, Intersection) != negated
        parts = (self._all_of(part, box, negated, points) for part in region.parts)
        return reduce(np.logical_and if every else np.logical_or, parts, np.array(every))

    def _on_axis(self, axis: int, lower: float, upper: float, x: Interval, outside: bool) -> Any:
        period = self._period(axis)
        if not period:
            return (x.hi < lower) | (x.lo > upper) if outside else (x.lo >= lower) & (x.hi <= upper)
        if upper - lower >= period:
            return np.full(np.shape(x.lo), not outside)
        with np.errstate(invalid="ignore"):
            nearest = np.floor((x.lo - lower) / period)
        copies = [(lower + (nearest + k) * period, upper + (nearest + k) * period) for k in (-1, 0, 1)]
        if outside:
            return reduce(np.logical_and, [(x.hi < a) | (x.lo > b) for a, b in copies])
        return reduce(np.logical_or, [(x.lo >= a) & (x.hi <= b) for a, b in copies])

    def _level(self, g: Expr, box: Sequence[Interval]) -> Interval:
        """The range of g. On a periodic axis g sees the state wrapped into [lower, upper], in two parts at the seam."""
        arithmetic, used, choices = Arithmetic(), axes_used([g]), []
        with np.errstate(all="ignore"):
            for axis in used:
                (lo, hi), period = box[axis], self._period(axis)
                parts = [(lo, hi)]
                if period:
                    start, end = self.states.lower[axis], self.states.upper[axis]
                    turns = np.floor((lo - start) / period) * period
                    lo, hi = arithmetic.pad(lo - turns, hi - turns)
                    lo, hi = np.where(turns == 0, box[axis].lo, lo), np.where(turns == 0, box[axis].hi, hi)
                    over = hi > end
                    parts = [(lo, np.minimum(hi, end)), (np.where(over, start, lo), np.where(over, hi - period, hi))]
                choices.append([arithmetic.enclose(*part) for part in parts])
            variables = [variable("x", axis) for axis in used]
            ranges = [
                arithmetic.evaluate([g], dict(zip(variables, parts, strict=True)))[0]
                for parts in itertools.product(*choices)
            ]
        return Interval(reduce(np.minimum, (r.lo for r in ranges)), reduce(np.maximum, (r.hi for r in ranges)))


def _has_union(region: Region, negated: bool = False) -> bool:
    if isinstance(region, Complement):
        return _has_union(region.part, not negated)
    if not isinstance(region, Union | Intersection):
        return False
    return isinstance(region, Union) != negated or any(_has_union(part, negated) for part in region.parts)
