"""The specification as a backdrop: targets, obstacles and the tube."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._enclosure.interval import Interval
from .._enclosure.regions import Classifier
from .._model import Problem, Region, Sublevel
from .._model.regions import Union, leaves
from ._view import DARK, GREEN, GREY, ORANGE, View

_PIXELS = 600  # along each shown axis
_PIECES = 16  # into which the projected axes are cut, all together, to bound a Sublevel over them

# role: (colour, opacity, hatching)
_STYLES = {
    "tube": (GREEN, 0.2, None),
    "safe set": (GREEN, 0.1, None),
    "obstacle": (GREY, 0.9, "////"),
    "target": (ORANGE, 0.7, "."),
}


def roles(problem: Problem) -> dict[str, Region]:
    """An automaton does not name its regions, so their roles are read from its shape."""
    spec = problem.spec
    allowed = Union(tuple(dict.fromkeys(spec.regions)))
    blocked = [] if problem.invariant is None else [~problem.invariant]
    found: dict[str, Region]
    if goals := {*spec.final, *spec.recurrent}:
        waiting = {source for source, target in spec.edges if source == target} - goals
        found = {"target": Union(tuple(region for node, region in enumerate(spec.regions) if node not in waiting))}
        blocked.append(~allowed)
    else:
        found = {"tube" if len(allowed.parts) > 1 else "safe set": allowed}
    return {"obstacle": Union(tuple(blocked)), **found} if blocked else found


def draw_scene(ax: Axes, problem: Problem, view: View, *, upright: bool = False, filled: bool = True) -> None:
    """Fill the present limits of `ax`. A single axis runs across, or up if `upright`.

    In a projection an obstacle is drawn where it blocks every hidden state, and the rest where they hold some.
    """
    limits = ax.get_xlim(), ax.get_ylim()
    directions = [1] if upright else range(len(view.axes))
    edges = [np.linspace(*limits[d], _PIXELS + 1 if d in directions else 2) for d in (0, 1)]
    shown = {}
    for axis, direction in zip(view.axes, directions, strict=True):
        shape = (-1, 1) if direction else (1, -1)
        shown[axis] = Interval(edges[direction][:-1].reshape(shape), edges[direction][1:].reshape(shape))
    # Repeating the outermost pixels on the border carries the colour right up to it.
    x, y = (np.r_[e[0], (e[1:] + e[:-1]) / 2, e[-1]] for e in edges)
    for role, region in roles(problem).items():
        mask = (
            _covered(problem, region, view, shown) if role == "obstacle" else ~_covered(problem, ~region, view, shown)
        )
        mask = np.pad(np.broadcast_to(mask, (len(y) - 2, len(x) - 2)), 1, "edge")
        if not mask.any():
            continue
        colour, opacity, hatching = _STYLES[role]
        face = (colour, opacity if filled or hatching else 0)
        ax.contourf(x, y, mask, [0.5, 1.5], colors=[face], hatches=[hatching], zorder=1.5)
        rim = DARK if hatching else colour
        if not mask.all():
            ax.contour(x, y, mask, [0.5], colors=[rim], linewidths=0.7 if hatching else 1.2, zorder=1.6)
        ax.fill([], [], facecolor=face, edgecolor=rim, hatch=hatching, linewidth=0.7, label=role)
    ax.set(xlim=limits[0], ylim=limits[1])


def _covered(problem: Problem, region: Region, view: View, shown: dict[int, Interval]) -> np.ndarray:
    """Whether the region holds the middle of each pixel, whatever the projected coordinates are."""
    classifier = Classifier(problem.states)
    box: dict[int, Any] = {axis: Interval(*[(side.lo + side.hi) / 2] * 2) for axis, side in shown.items()}
    box |= {axis: Interval(np.array(value), np.array(value)) for axis, value in view.at.items()}
    curved = [
        axis for axis in view.projected
        if any(isinstance(leaf, Sublevel) and axis in classifier.axes(leaf) for leaf, _ in leaves(region))
    ]  # fmt: skip
    count = round(_PIECES ** (1 / max(len(curved), 1)))
    cuts = [np.linspace(*view.span(axis), count + 1 if axis in curved else 2) for axis in view.projected]
    result = np.array(True)
    for piece in itertools.product(*map(itertools.pairwise, cuts)):
        box |= {axis: Interval(*ends) for axis, ends in zip(view.projected, piece, strict=True)}
        result = result & classifier.holds(region, [box[axis] for axis in range(view.grid.ndim)])
    return result
