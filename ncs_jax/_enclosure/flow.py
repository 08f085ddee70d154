"""The validated flow of a block of cells, for many (block, input) lanes at once.

Everything is a displacement from the block's centre, in cells. Two bounds are carried from sample to sample without
snapping to the grid, and each holds by itself:

- the *direct* bound adds up the range of f over boxes that hold each substep. It is valid across jumps, and it is
  exactly zero where f is.
- the *linear* bound says x(t) ∈ centre(t) + sensitivity(t) x(0) ± error(t), by the mean value theorem with the
  Jacobian's range over those boxes. It sees contraction, and it serves each cell of the block separately.

The same code runs on numpy and, under jit, on jax.numpy. Lanes never affect each other.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .dynamics import Dynamics
from .expression import ZERO, Expr, variable
from .interval import Arithmetic, Interval
from .transition import Ball, Linear, Transition


class Lanes(NamedTuple):
    """The lane is the last dimension of each array."""

    centre: Any  # [axis, lane], in the plant's units; it may have been rounded to the float type
    extent: Any  # [axis, lane]: from the centre to the centre of the block's outermost cell; 0 for a single cell
    parameters: Interval  # [parameter, lane]


class Bounds(NamedTuple):
    """Arrays [sample, ..., lane]. The successors of the cell at `d` from the centre have offsets in both

        [lo, hi]   and   [floor(mid - reach + slope d), floor(mid + reach + slope d)].

    A NaN in `lo` or `hi` means that the lane has no bound from that sample on; in the others, that only they failed.
    """

    lo: Any  # [sample, axis, lane], whole numbers
    hi: Any
    mid: Any  # [sample, axis, lane]
    reach: Any
    slope: Any  # [sample, axis, used axis, lane]
    width: Any  # [sample, axis, lane]: of a cell's image before it is rounded to cells
    slack: Any  # [sample, axis, lane]: the part of `reach` that is owed to the size of the block
    jolt: Any  # [sample, axis, lane]: the most doubt that one substep has added so far. It is large where f switches
    sweep_lo: Any  # [sample, axis, lane]: offsets of the cells that the true state may cross during the sample
    sweep_hi: Any


class Loops(NamedTuple):
    """Control flow with the signatures of jax.lax."""

    while_loop: Callable[..., Any]
    scan: Callable[..., Any]


class _State(NamedTuple):
    box: Interval  # holds the state
    moved: Interval  # holds x(t) - x(0)
    centre: Any
    sensitivity: Ball
    error: Any
    jumped: Any  # how far the jumps of f may have pushed the state
    jolt: Any
    last: Interval  # the displacement of the last substep, as a guess at the next
    swept: Interval  # holds the state since the sample began
    strayed: Interval  # holds x(t) - x(0) since the sample began


class Flow:
    def __init__(self, dynamics: Dynamics, arithmetic: Arithmetic, loops: Loops, lanes: Lanes) -> None:
        self.dynamics, self.ar, self.xp, self.loops, self.lanes = dynamics, arithmetic, arithmetic.xp, loops, lanes
        self.linear = Linear(arithmetic, len(dynamics.rate), dynamics.used)
        self.disturbance, self.cell_radius = self._column(dynamics.disturbance), self._column(dynamics.start)
        self.radius = self.linear.up(self.cell_radius + lanes.extent)
        self.zero, self.switching = 0 * lanes.extent, dynamics.switching
        self.parameters = {
            p: Interval(*(end[i] for end in lanes.parameters)) for i, p in enumerate(dynamics.parameters)
        }

    def run(self, samples: int, substeps: Any, sweeps: bool = False) -> Bounds:
        """`substeps` is per sample, and a power of two so that scaling by it is exact."""
        xp, zero, still = self.xp, self.zero, Interval(self.zero, self.zero)
        h = 1 / xp.asarray(substeps, self.ar.dtype)
        identity = self.linear.identity + zero[:, None]
        box = Interval(-self.radius, self.radius)
        start = _State(box, still, zero, Ball(identity, 0 * identity), zero, zero, zero, still, box, still)
        whole = self._affine_transition(h) if self.dynamics.affine and not sweeps else None

        def sample(state: _State, _: None) -> tuple[_State, Bounds]:
            state = state._replace(swept=state.box, strayed=state.moved)
            if whole is None:
                loop = (xp.zeros((), np.int32), state)
                _, state = self.loops.while_loop(
                    lambda c: c[0] < substeps, lambda c: (c[0] + 1, self._substep(c[1], h)), loop
                )
            else:
                state = self._affine_sample(state, whole)
            return state, self._offsets(state)

        return self.loops.scan(sample, start, None, length=samples)[1]

    def _column(self, values: Any) -> Any:
        return self.ar.enclose(values, values).hi[:, None]

    def evaluate(self, roots: Sequence[Expr], box: Interval) -> Interval:
        """Bounds [root, lane] on a box. The box is opened a little, so that its faces are inside what is bounded."""
        xp, keep, known = self.xp, self.ar.keep, dict(self.parameters)
        for axis in self.dynamics.used:
            centre, (lo, hi) = self.lanes.centre[axis], (end[axis] * self.dynamics.step[axis] for end in box)
            pad = 4 * self.ar.eps * (xp.abs(centre) + xp.maximum(-lo, hi)) + 2 * self.ar.tiny
            known[variable("x", axis)] = keep(self.ar.pad(centre + lo - pad, centre + hi + pad))
        bounds = self.ar.evaluate(roots, known)
        return keep(Interval(*(xp.stack(keep([b[side] + self.zero[0] for b in bounds])) for side in (0, 1))))

    def _displacement(self, rate: Interval, h: Any) -> Interval:
        """Over a substep in which f stays within `rate`."""
        rate = self.ar.add(rate, Interval(-self.disturbance, self.disturbance))
        return Interval(h * rate.lo, h * rate.hi)

    def _along(self, box: Interval, step: Interval) -> Interval:
        """`box` moved by any part of `step`."""
        return self.ar.add(box, Interval(self.xp.minimum(step.lo, 0), self.xp.maximum(step.hi, 0)))

    def _hull(self, a: Interval, b: Interval) -> Interval:
        return Interval(self.xp.minimum(a.lo, b.lo), self.xp.maximum(a.hi, b.hi))

    def _whole_substep(self, start: Interval, guess: Interval, h: Any) -> Interval:
        """Picard's test: if f cannot carry `start` out of a box in a substep, that box holds the whole substep."""
        xp, ignored = self.xp, self.linear.ignored > 0

        def attempt(loop: tuple[Any, Any, Interval]) -> tuple[Any, Any, Interval]:
            tries, proved, old = loop
            lo, hi = xp.minimum(old.lo, 0), xp.maximum(old.hi, 0)
            margin = 0.25 * (hi - lo)
            lo, hi = lo - margin, hi + margin
            new = self._displacement(self.evaluate(self.dynamics.rate, self.ar.add(start, Interval(lo, hi))), h)
            holds = xp.all(((new.lo >= lo) & (new.hi <= hi)) | ignored, axis=0)
            failed = xp.any(xp.isnan(new.lo + new.hi), axis=0)  # it stays NaN, so there is no use in going on
            kept = Interval(*(xp.where(proved, a, xp.where(failed, np.nan, b)) for a, b in zip(old, new, strict=True)))
            return tries + 1, proved | holds | failed, kept

        most = 6 + len(self.dynamics.used)
        loop = (xp.zeros((), np.int32), self.zero[0] != 0, guess)
        _, proved, step = self.loops.while_loop(lambda c: (c[0] < most) & ~xp.all(c[1]), attempt, loop)
        return self._along(start, self.ar.only_if(proved, step))

    def _substep(self, state: _State, h: Any) -> _State:
        xp, ar, linear, dynamics = self.xp, self.ar, self.linear, self.dynamics
        ndim = len(dynamics.rate)
        # The mean value theorem needs the centre's trajectory in the box too.
        start = Interval(xp.where(state.centre < state.box.lo, state.centre, state.box.lo),
                         xp.where(state.centre > state.box.hi, state.centre, state.box.hi))  # fmt: skip
        whole = ar.keep(self._whole_substep(ar.keep(start), state.last, h))
        jumps = any(jump is not ZERO for jump in dynamics.jump)
        bounds = self.evaluate([*dynamics.rate, *dynamics.jacobian, *(dynamics.jump if jumps else ())], whole)
        rate = Interval(bounds.lo[:ndim], bounds.hi[:ndim])
        step = self._displacement(ar.only_if(xp.all(whole.lo <= whole.hi, axis=0), rate), h)
        jump = h * xp.maximum(-bounds.lo[-ndim:], bounds.hi[-ndim:]) if jumps else self.zero
        transition = ar.keep(linear.transition(self._matrix(bounds, ndim, h)))
        state, doubt = ar.keep(self._advance(state, transition, h, h * self.disturbance + jump))
        box = self._tighter(ar.add(state.box, step), self._linear_box(state))
        return state._replace(
            box=self._tighter(box, self._by_faces(state.box, whole, step, h)) if self.switching else box,
            moved=ar.add(state.moved, step),
            jumped=state.jumped + jump,
            jolt=xp.maximum(state.jolt, xp.fmin(doubt + jump, h * (rate.hi - rate.lo))),
            last=step,
            swept=self._hull(state.swept, self._along(state.box, step)),
            strayed=self._hull(state.strayed, self._along(state.moved, step)),
        )

    def _by_faces(self, box: Interval, whole: Interval, step: Interval, h: Any) -> Interval:
        """Where a rate switches, its slope says little and its range lets the box grow. Move each face by itself.

        Take the slab of `whole` above a level below the upper face. A state that ends the substep above that level
        has been in the slab ever since it was at the level or under the face, so only the rate in the slab counts.
        """
        xp, lo, hi = self.xp, self.zero - np.inf, self.zero + np.inf
        below, above = box.hi + xp.minimum(step.lo, 0), box.lo + xp.maximum(step.hi, 0)
        for axis in self.switching:
            own, rate = (np.arange(len(lo)) == axis)[:, None], [self.dynamics.rate[axis]]
            lower = self.evaluate(rate, Interval(whole.lo, xp.where(own, above, whole.hi)))
            upper = self.evaluate(rate, Interval(xp.where(own, below, whole.lo), whole.hi))
            moved = self.ar.add(box, self._displacement(Interval(lower.lo, upper.hi), h))
            lo, hi = xp.where(own, xp.minimum(moved.lo, above), lo), xp.where(own, xp.maximum(moved.hi, below), hi)
        return Interval(lo, hi)

    def _matrix(self, bounds: Interval, first: int, h: Any) -> Ball:
        shape = (*self.linear.identity.shape[:2], self.zero.shape[1])
        return self.linear.ball(Interval(*(h * b[first : first + shape[0] * shape[1]].reshape(shape) for b in bounds)))

    def _advance(self, state: _State, transition: Transition, h: Any, push: Any) -> tuple[_State, Any]:
        """Move the linear bound. The centre's velocity obeys v' = A v, so it moves by h (mean transition) f(centre).

        Also returns by how much that move is in doubt.
        """
        linear = self.linear
        velocity = linear.ball(self.evaluate(self.dynamics.rate, Interval(state.centre, state.centre)))
        shift = linear.product(transition.mean, velocity)
        centre, doubt = state.centre + h * shift.mid, h * shift.rad
        error = linear.dot(linear.size(transition.matrix), state.error) + linear.dot(transition.gain, push)
        return state._replace(
            centre=centre,
            sensitivity=linear.product(transition.matrix, state.sensitivity),
            error=linear.up(linear.up(error) + doubt + self.ar.eps * self.xp.abs(centre)),
        ), doubt

    def _linear_box(self, state: _State) -> Interval:
        radius = self.linear.up(self.linear.dot(self.linear.size(state.sensitivity), self.radius) + state.error)
        return self.ar.pad(state.centre - radius, state.centre + radius)

    def _tighter(self, a: Interval, b: Interval) -> Interval:
        """The intersection. A NaN in `a` stays, and one in `b` is passed over."""
        return Interval(self.xp.where(b.lo > a.lo, b.lo, a.lo), self.xp.where(b.hi < a.hi, b.hi, a.hi))

    def _affine_transition(self, h: Any) -> Transition:
        """A constant Jacobian needs no box, and a whole sample comes from squaring, however stiff the plant."""
        nowhere = Interval(self.zero, self.zero)
        first = self.linear.transition(self._matrix(self.evaluate([*self.dynamics.jacobian, ZERO], nowhere), 0, h))
        return self.loops.while_loop(lambda c: c[0] < 1, lambda c: (2 * c[0], self.linear.doubled(c[1])), (h, first))[1]

    def _affine_sample(self, state: _State, whole: Transition) -> _State:
        """The direct bound is kept only on axes whose rate is the same everywhere."""
        xp, ndim = self.xp, len(self.dynamics.rate)
        bounds = self.evaluate([*self.dynamics.rate, *self.dynamics.jacobian], state.box)
        slopes = xp.maximum(-bounds.lo[ndim:], bounds.hi[ndim:]).reshape(whole.gain.shape)
        step = self._displacement(Interval(bounds.lo[:ndim], bounds.hi[:ndim]), 1)
        steady = xp.all(slopes == 0, axis=1)
        step = Interval(xp.where(steady, step.lo, -np.inf), xp.where(steady, step.hi, np.inf))
        state, _ = self._advance(state, whole, 1, self.disturbance + self.zero)
        return state._replace(box=self._linear_box(state), moved=self.ar.add(state.moved, step))

    def _offsets(self, state: _State) -> Bounds:
        xp, linear, extent = self.xp, self.linear, self.lanes.extent
        error, fuzz = self._column(self.dynamics.error), self._column(self.dynamics.fuzz)
        lo, hi = self._cells(state.box, state.moved, error)
        bounded = xp.all(xp.abs(lo) + xp.abs(hi) < 2**30, axis=0)
        slope = state.sensitivity.mid - linear.identity
        slack = linear.dot(state.sensitivity.rad, extent, whole=False)
        radius = linear.up(
            linear.dot(linear.size(state.sensitivity), self.cell_radius + self.zero) + state.error + slack
        )
        # Whoever evaluates the affine form may do it in float32, once the whole part of `mid` is taken off.
        span = 2 + radius + error + linear.dot(xp.abs(slope), extent, whole=False)
        rounding = (len(linear.used) + 4) * 2.0**-23 * span + 2 * self.ar.eps * xp.abs(state.centre)
        return Bounds(
            *self.ar.only_if(bounded, Interval(lo, hi)),
            mid=state.centre + 0.5,
            reach=linear.up(radius + error + fuzz + rounding),
            slope=slope,
            width=xp.where(xp.any(extent > 0, axis=0), 2 * radius, state.box.hi - state.box.lo),
            slack=slack + state.jumped,
            jolt=state.jolt,
            **dict(zip(("sweep_lo", "sweep_hi"), self._cells(state.swept, state.strayed, 0 * error), strict=True)),
        )

    def _cells(self, box: Interval, moved: Interval, blur: Any) -> Interval:
        """Offsets that hold for each cell of the block, for a state in `box` that is seen up to `blur` away."""
        xp, ar = self.xp, self.ar
        error, fuzz = self._column(self.dynamics.error), self._column(self.dynamics.fuzz)
        margin = self.linear.up(self.lanes.extent + blur + fuzz)
        lo, hi = ar.add(ar.add(box, Interval(-margin, margin)), Interval(0.5, 0.5))
        # Cells are half open and in order. A measurement that does not fall stays in its cell or passes to a later
        # one, and one that does not rise likewise, with no need for fuzz. That is how rest maps a cell to itself.
        down, up = ar.add(moved, Interval(-error - blur, error + blur))
        least, most = ar.pad(down - 2 * fuzz, up + 2 * fuzz)
        least, most = xp.where(down >= 0, xp.maximum(least, 0), least), xp.where(up <= 0, xp.minimum(most, 0), most)
        return Interval(xp.maximum(xp.floor(lo), xp.floor(least)), xp.minimum(xp.floor(hi), xp.ceil(most)))


def _while_loop(condition: Callable[[Any], Any], body: Callable[[Any], Any], value: Any) -> Any:
    while condition(value):
        value = body(value)
    return value


def _scan(body: Callable[[Any, None], Any], value: Any, _: None, length: int) -> tuple[Any, Bounds]:
    outputs = []
    for _ in range(length):  # type: ignore[assignment]
        value, output = body(value, None)
        outputs.append(output)
    return value, Bounds(*map(np.stack, zip(*outputs, strict=True)))


PYTHON_LOOPS = Loops(_while_loop, _scan)
