"""Random small games, a set-based solver for them, and a check of every play of a policy."""

import itertools
import math
from functools import cache

import numpy as np

from ncs_jax._game.game import Game
from ncs_jax._game.rules import Rules
from ncs_jax._table.table import Layout

DONE = "done"


def random_game(seed, kind, inputs=None, sizes=(2, 7)):
    """`kind` says which of "final" and "recurrent" nodes it has."""
    rng = np.random.default_rng(seed)
    ndim = int(rng.integers(1, 4))
    shape = tuple(int(n) for n in rng.integers(sizes[0], max(sizes[0] + 1, sizes[1] * 2 // (ndim + 1) + 1), ndim))
    periodic = tuple(a for a in range(ndim) if rng.random() < 0.35)
    used = tuple(a for a in range(ndim) if rng.random() < 0.6)
    inputs, n_max = inputs or int(rng.integers(1, 5)), int(rng.integers(1, 4))
    sweeps = rng.random() < 0.25
    layout = Layout(shape, used, tuple(int(rng.integers(1, 4)) if a in used else 1 for a in range(ndim)))
    size = (layout.count, inputs, n_max * (1 + sweeps), ndim, layout.volume)
    lo = (
        rng.choice([-1, 0, 1], size, p=[0.2, 0.6, 0.2])
        if rng.random() < 0.7
        else rng.integers(-1, 2, (1, *size[1:4], 1))
    )
    offsets = np.stack([lo + np.zeros(size, int), lo + (rng.random(size) < 0.15)], axis=3)
    for axis in periodic:  # far beyond the seam, and sometimes wider than the axis
        offsets[:, :, :, :, axis] += shape[axis] * rng.integers(-2, 3)
        offsets[0, 0, 0, 1, axis] += shape[axis] * (rng.random() < 0.2)
    unbounded = rng.random((*size[:3], 1, 1, size[4])) < 0.02
    offsets = np.where(unbounded, np.array([1, 0])[:, None, None], offsets).astype(
        rng.choice([np.int8, np.int16, np.int32])
    )
    nodes = int(rng.integers(1, 5))
    edges = {(a, b) for a in range(nodes) for b in range(nodes) if rng.random() < 0.45}
    if rng.random() < 0.4:
        edges = {(a, b) for a, b in edges if a < b} | {(k, min(k + 1, nodes - 1)) for k in range(nodes)}
    final = [nodes - 1] if "final" in kind else []
    recurrent = [n for n in range(nodes) if rng.random() < 0.4] or [0] if "recurrent" in kind else []
    rules = Rules(nodes, sorted(edges), sorted({0, int(rng.integers(nodes))}), final, recurrent)
    windows, regions = [], []
    for node in range(nodes):
        inset = rng.random((2, ndim)) < 0.15
        windows.append((inset[0].astype(np.int64), np.maximum(np.array(shape) - inset[1], inset[0])))
        share = rng.choice([0.3, 0.7] if node in final else [0.7, 0.95, 1.0])
        regions.append(rng.random(tuple(windows[-1][1] - windows[-1][0])) < share)
    allowed = rng.random(shape) < 0.93
    invariant = (lambda lo, hi: allowed[tuple(map(slice, lo, hi))], n_max) if sweeps else None
    return Game(
        shape, periodic, offsets, layout.locate, used, int(rng.integers(1, n_max + 1)), n_max, bool(rng.random() < 0.6),
        int(rng.integers(inputs)), rules, windows, regions.__getitem__, invariant,
    )  # fmt: skip


class Naive:
    """The game spelt out. A state is (node, cell, held), where held is None without lag."""

    def __init__(self, game):
        self.game, self.rules, self.inputs = game, game.rules, range(game.offsets.shape[1])
        self.regions = [
            {tuple(cell) for cell in (np.argwhere(game.region(node)) + game.windows[node][0]).tolist()}
            for node in range(game.rules.count)
        ]
        self.box, self.round = cache(self.box), cache(self.round)
        helds = self.inputs if game.lag else [None]
        self.states = {(q, c, h) for q, cells in enumerate(self.regions) for c in cells for h in helds}
        self.final = {state for state in self.states if state[0] in self.rules.final}
        zero = np.zeros(len(game.shape), int)
        self.allowed = game.invariant and game.invariant[0](zero, np.array(game.shape))

    def box(self, cell, driving, slot):
        """The cells of a box, or None if it is unbounded or leaves the grid."""
        game = self.game
        block, place = game.locate(np.array(cell))
        axes = []
        for axis, (lo, hi) in enumerate(game.offsets[block, driving, slot, :, :, place].T.tolist()):
            values = range(cell[axis] + lo, cell[axis] + hi + 1)
            if axis in game.periodic:
                values = {v % game.shape[axis] for v in values}
            if not values or min(values) < 0 or max(values) >= game.shape[axis]:
                return None
            axes.append(values)
        return list(itertools.product(*axes))

    def round(self, node, cell, driving):
        """(hold count, cell, {node: passed a recurrent one}) for each way the round may end; None if it may fail."""
        game, rules, endings = self.game, self.rules, []
        sure = dict.fromkeys(rules.successors[node], False)
        for k in range(game.n_max):
            box = self.box(cell, driving, k)
            sweep = self.box(cell, driving, game.invariant[1] + k) if game.invariant else []
            if box is None or sweep is None or not all(self.allowed[c] for c in sweep):
                return None
            if k + 1 >= game.n_min:
                endings += [(k + 1, c, sure) for c in box]
            onward = []
            for c in box:
                here = [q for q in sure if c in self.regions[q]]
                if not any(q in rules.final for q in here):
                    passing = {t for q in here if sure[q] or q in rules.recurrent for t in rules.successors[q]}
                    onward.append({t: t in passing for q in here for t in rules.successors[q]})
            if not onward:
                break
            sure = {t: all(o[t] for o in onward) for t in onward[0] if all(t in o for o in onward)}
        return endings

    def time(self, state, command, goals, ranks):
        """The most samples until progress, if `command` is given in `state`."""
        node, cell, held = state
        endings = self.round(node, cell, held if self.game.lag else command)
        if endings is None:
            return math.inf
        worst = self.game.n_max  # the controller learns nothing before the round ends
        for count, c, sure in endings:
            best = math.inf
            for q, passed in sure.items():
                after = (q, c, command if self.game.lag else None)
                if passed or self.rules.is_goal(q):
                    best = min(best, 0 if after in goals else math.inf)
                else:
                    best = min(best, ranks.get(after, math.inf))
            worst = max(worst, count + best)
        return worst

    def solve(self):
        """The winning states, and for those that are not final their ranks."""
        goals = set(self.states)
        while True:
            ranks = {}
            while True:
                times = {s: min(self.time(s, u, goals, ranks) for u in self.inputs) for s in self.states - self.final}
                finite = {s: t for s, t in times.items() if t < math.inf}
                if finite == ranks:
                    break
                ranks = finite
            if goals == self.final | set(ranks):
                return goals, ranks
            goals = self.final | set(ranks)


def check_every_play(naive, controller, starts):
    """Drive the real run-time through every behaviour of the network and the plant, from the cells `starts`.

    For each sequence of cells, the unseen ones too, the automaton must have a run that ends where the controller says
    it is. Each cycle must be able to pass a recurrent node. Returns the number of controller states.
    """
    game, rules, centre = naive.game, naive.rules, controller.states.centre

    def resume(memory, cell, count):
        run = controller.start()
        if memory is not None:
            run._held, run._route = memory
        run.step(centre(cell or [0] * len(game.shape)), count)
        return run

    todo, graph = [], {}
    for cell in starts:
        run = resume(None, cell, 0)
        assert run.node in rules.initial and cell in naive.regions[run.node]
        assert run.done == (run.node in rules.final)
        todo += (
            [] if run.done else [(run.node, cell, game.first_input if game.lag else run._held, run._held, run._route)]
        )
    while todo:
        state = todo.pop()
        if state in graph:
            continue
        node, cell, driving, command, route = state
        graph[state], beliefs = set(), {frozenset({(node, False)})}
        for k in range(game.n_max):
            going = beliefs - {DONE}
            box = naive.box(cell, driving, k) if going else [None]
            assert box is not None
            if going and game.invariant:
                assert all(naive.allowed[c] for c in naive.box(cell, driving, game.invariant[1] + k))
            beliefs &= {DONE}
            for c in box:
                here = set()
                for belief in going:
                    now = {
                        (t, p or t in rules.recurrent)
                        for q, p in belief
                        for t in rules.successors[q]
                        if c in naive.regions[t]
                    }
                    assert now
                    here.add(DONE if any(t in rules.final for t, _ in now) else frozenset(now))
                beliefs |= here
                if k + 1 >= game.n_min:
                    run = resume((command, route), c, k + 1)
                    if run.done:
                        assert here <= {DONE}
                    elif here - {DONE}:
                        assert all({(run.node, False), (run.node, True)} & belief for belief in here - {DONE})
                        todo.append(after := (run.node, c, command if game.lag else run._held, run._held, run._route))
                        if not all((run.node, True) in belief for belief in here - {DONE}):
                            graph[state].add(after)
    waiting = dict(graph)  # rounds that pass no recurrent node must form no cycle
    while ends := [state for state, onward in waiting.items() if not onward & waiting.keys()]:
        for state in ends:
            del waiting[state]
    assert not waiting
    return len(graph)
