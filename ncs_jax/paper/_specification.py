"""Section 6: the specification Q."""

from collections import defaultdict

import numpy as np

from .._model import Box, Problem, checks
from .._model.regions import sides
from ._size import STATE_BYTES, SUCCESSOR_BYTES, require
from ._systems import Moves, System, assemble


def specification(problem: Problem, *, memory: float | None = None) -> System:
    """Q for a problem whose spec comes from `specs.track`.

    A state is a path through the points, as a tuple of their numbers, with one point for each sample of a round. Its
    output has NaN on the axes that the track leaves free. The one input is None.
    """
    points, _ = waypoints(problem)
    holds, following = problem.holds, defaultdict(list)
    for source, target in problem.spec.edges:
        following[source].append(target)
    _check_size(problem, memory)
    paths: list[tuple[int, ...]] = [(node,) for node in range(len(points))]
    starting = defaultdict(list)
    for count in range(1, holds.n_max + 1):
        if count > 1:
            paths = [(*path, node) for path in paths for node in following[path[-1]]]
        for path in paths if count >= holds.n_min else ():
            starting[path[0]].append(path)
    after = [frozenset(path for target in following[node] for path in starting[target]) for node in range(len(points))]
    moves: list[Moves] = [{None: paths} if paths else {} for paths in after]
    initial = [(node,) for node in problem.spec.initial]
    states = [*initial, *(path for paths in starting.values() for path in paths)]
    return assemble({path: points[list(path)] for path in states}, {path: moves[path[-1]] for path in states}, initial)


def waypoints(problem: Problem) -> tuple[np.ndarray, float]:
    """The points [node, axis] and the ε that `specs.track` was given."""
    checks.instance("problem", problem, Problem, "Give Problem(plant, states, inputs, specs.track(points, epsilon)).")
    spec = problem.spec
    refusal = ValueError(
        "problem: the paper's specification is a set of points to follow within one epsilon, with no invariant. "
        "Give spec=specs.track(points, epsilon), or use synthesize."
    )
    points, radii = np.full((len(spec.regions), problem.states.ndim), np.nan), []
    for point, region in zip(points, spec.regions, strict=True):
        if not isinstance(region, Box) or not np.isfinite(list(sides(region))).all():
            raise refusal
        for axis, lower, upper in sides(region):
            point[axis] = (checks.decimal(lower) + checks.decimal(upper)) / 2
            radii.append(float((checks.decimal(upper) - checks.decimal(lower)) / 2))
    if spec.final or spec.recurrent or problem.invariant is not None or not 0 < max(radii) <= min(radii) * (1 + 1e-9):
        raise refusal
    return points, float(f"{min(radii):.12g}")


def _check_size(problem: Problem, memory: float | None) -> None:
    """Count the paths without listing them."""
    holds, nodes = problem.holds, len(problem.spec.regions)
    sources, targets = np.array(problem.spec.edges, int).reshape(-1, 2).T
    paths, states, successors = np.ones(nodes), 0.0, 0.0  # [node]: the paths of this length that begin there
    with np.errstate(over="ignore"):
        for count in range(1, holds.n_max + 1):
            if count >= holds.n_min:
                states, successors = states + paths.sum(), successors + paths[targets].sum()
            paths = np.bincount(sources, paths[targets], nodes).astype(float)
        need = states * STATE_BYTES + successors * SUCCESSOR_BYTES
    require(f"problem: Q has {states:.3g} states, and", need, memory, "Use fewer edges or a smaller n_max.")
