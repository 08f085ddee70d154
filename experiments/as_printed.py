"""Algorithms 2 and 3 as the paper prints them. THE RESULT CARRIES NO GUARANTEE: use `ncs.OnTheFly` for a controller.

They follow single trajectories, let an input act at once, and accept any state within θ of one in the domain. Two
things are supplied so that they can run at all: BuildTree removes an input once it has tried it, and "choose" takes
the inputs in the order of how closely they follow the track.

With `remember`, one slip is repaired: an entry belongs to a point of the track, and one that fails is withdrawn.
"""

from collections import Counter, defaultdict

import numpy as np

import ncs_jax as ncs
from ncs_jax import paper

Cell = tuple[int, ...]


class PrintedDesign:
    """C** for a problem whose specification is a chain of points from `specs.track`."""

    def __init__(self, problem: ncs.Problem, theta: float, *, remember: bool = False) -> None:
        self.problem, self.theta, self.remember = problem, theta, remember
        self.loop, spec = paper.SampledModel(problem), paper.specification(problem)
        self.points = np.array([spec.outputs[(node,)][0] for node in range(len(problem.spec.regions))])
        self.counts = range(problem.holds.n_min, problem.holds.n_max + 1)
        self.table: dict[int, dict[Cell, int]] = defaultdict(dict)  # C**, by node; with no memory, all under node 0
        self.bad: set[tuple[int, Cell]] = set()

    @property
    def entries(self) -> int:
        return sum(map(len, self.table.values()))

    @property
    def integers(self) -> int:
        """An entry is the indices of a cell and of an input, and a node if it has one."""
        return self.entries * (self.problem.states.ndim + self.loop.inputs.shape[1] + self.remember)

    def solve(self, start: np.ndarray) -> bool:
        """Algorithm 2, from one initial state."""
        cell = self.problem.states.cell(start)
        for u, path in self._inputs_that_meet_the_track(cell, 0):
            self.table.clear()
            if all([self._settled(path[n - 1], self._later(0, n)) for n in self.counts]):
                self.table[0][cell] = u
                return True
        self.table.clear()
        return False

    def _build_tree(self, cell: Cell, node: int) -> bool:
        """Algorithm 3."""
        self.table[node][cell] = 0
        for u, path in self._inputs_that_meet_the_track(cell, node):
            self.table[node][cell] = u
            if all([self._settled(path[n - 1], self._later(node, n)) for n in self.counts]):
                return True
        self.bad.add((node, cell))
        if self.remember:
            del self.table[node][cell]
        return False

    def _settled(self, x: np.ndarray, node: int) -> bool:
        if self.command(x, node) is not None:
            return True
        cell = self.problem.states.cell(x)
        return cell is not None and (node, cell) not in self.bad and self._build_tree(cell, node)

    def _later(self, node: int, samples: int) -> int:
        return min(node + samples, len(self.points) - 1) if self.remember else 0

    def _inputs_that_meet_the_track(self, cell: Cell, node: int) -> list[tuple[int, np.ndarray]]:
        """Each with its samples [sample, axis], the closest first. With no memory, any near point may be the place."""
        inputs, last = self.loop.inputs, len(self.points) - 1
        paths = [np.tile(self.problem.states.centre(cell), (len(inputs), 1))]
        for _ in range(self.counts[-1]):
            paths.append(self.loop._flow(paths[-1], inputs))
        samples = np.stack(paths, axis=1)
        places = np.array([node]) if self.remember else np.arange(last + 1)
        wanted = self.points[np.minimum(places[:, None] + np.arange(len(paths)), last)]
        gaps = np.nanmax(np.abs(samples[:, None] - wanted), axis=-1)  # [input, place, sample]
        cost = np.where(gaps.max(axis=-1) <= self.theta, gaps.sum(axis=-1), np.inf).min(axis=1)
        return [(u, samples[u, 1:]) for u in np.argsort(cost, kind="stable").tolist() if cost[u] < np.inf]

    def command(self, x: np.ndarray, node: int) -> int | None:
        """The input of the nearest state in the domain, if one is within θ."""
        states, entries = self.problem.states, self.table[node]
        if not entries:
            return None
        gaps = states.centre(list(entries)) - x
        for axis in states.periodic:
            period = states.upper[axis] - states.lower[axis]
            gaps[:, axis] = (gaps[:, axis] + period / 2) % period - period / 2
        distance = np.abs(gaps).max(axis=1)
        return list(entries.values())[distance.argmin()] if distance.min() <= self.theta else None

    def play(self, start: np.ndarray, epsilon: float, *, lag: bool, runs: int = 100) -> Counter[str]:
        """How runs with random hold counts end. The real loop has `lag`; the algorithms assume that it has none."""
        rng = np.random.default_rng(0)
        return Counter(self._run(start, epsilon, lag, rng) for _ in range(runs))

    def _run(self, start: np.ndarray, epsilon: float, lag: bool, rng: np.random.Generator) -> str:
        state, sample, last = self.loop.start(start), 0, len(self.points) - 1
        while sample < last + 20:
            command = self.command(np.array(state.samples[-1]), self._later(0, sample))
            if command is None:
                return "stuck"
            options = self.loop.successors(state if lag else state._replace(held=command), command)
            state = options[rng.integers(len(options))]
            for x in state.samples:
                sample += 1
                if np.nanmax(np.abs(x - self.points[min(sample, last)])) > epsilon:
                    return "off the track"
        return "met"
