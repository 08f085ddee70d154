"""Work out, for each pair of a node, where the automaton's run can surely go during a round."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np

from .game import Arena
from .kernels import Fold, fold
from .patches import HI, LO
from .rules import DONE, STUCK, Options, Route, meet, nodes_of

_MOST_ELEMENTS = 1024


class Routes(NamedTuple):
    routes: list[Route | None]  # None for route 0, which loses, and for those that no pair takes
    of_pairs: np.ndarray | None  # [input, cell]; None if all take route 1, provided their boxes stay in `checks`
    checks: dict[int, list[int]]  # for slots that no round can end at: the nodes in whose regions a box must lie


def find_routes(arena: Arena, node: int, regions: Callable[[int], np.ndarray]) -> Routes:
    return _Finder(arena, node, regions).find()


class _Finder:
    def __init__(self, arena: Arena, node: int, regions: Callable[[int], np.ndarray]) -> None:
        self.arena, self.game, self.rules, self.node, self.regions = arena, arena.game, arena.rules, node, regions

    def find(self) -> Routes:
        return (self.game.invariant is None and self._shared()) or self._by_pair()

    def _shared(self) -> Routes | None:
        """Most automata leave no doubt: every cell that does not lose leads to the same options."""
        route, checks = [self.rules.first(self.node)], {}
        for slot in range(self.game.n_max - 1):
            if route[-1] == DONE:
                route.append(DONE)
                continue
            nodes = [n for n in nodes_of(route[-1]) if self.rules.after(route[-1], {n}) != STUCK]
            outcomes = {self.rules.after(route[-1], {n}) for n in nodes}
            if len(outcomes) > 1:
                outcomes = {self.rules.after(route[-1], holding) for holding in self._labels(nodes)[1]} - {STUCK}
            if len(outcomes) > 1:
                return None
            if slot < self.game.n_min - 1:
                checks[slot] = nodes
            route.append(outcomes.pop() if outcomes else STUCK)
        return Routes([None, tuple(route)], None, checks)

    def _labels(self, nodes: Collection[int]) -> tuple[np.ndarray, list[frozenset[int]]]:
        """A label for each cell of the frame, and for each label the nodes whose regions hold such a cell."""
        labels = np.zeros(self.arena.sizes(self.arena.frames[self.node]), np.int32)
        meanings: list[frozenset[int]] = [frozenset()]
        for node in (n for n in nodes if self.arena.nodes["cells"][n]):
            part, region = labels[self.arena.overlap(node, self.node)], self.regions(node)
            old = np.flatnonzero(np.bincount(part[region]))
            renamed = np.zeros(len(meanings), np.int32)
            renamed[old] = len(meanings) + np.arange(len(old))
            part[region] = renamed[part[region]]
            meanings += [meanings[label] | {node} for label in old]
        counts = np.bincount(labels.reshape(-1), minlength=len(meanings))
        return labels.reshape(-1), [m if count else frozenset() for m, count in zip(meanings, counts, strict=True)]

    def _by_pair(self) -> Routes:
        arena, game = self.arena, self.game
        self.routes: list[Route | None] = [None, (self.rules.first(self.node),)]
        self.of_pairs = np.tile(self.regions(self.node).reshape(-1).astype(np.uint16), (arena.inputs, 1))
        if game.invariant is not None:
            corners = arena.outward_corners(arena.frames[self.node])
            allowed = arena.inward(game.invariant[0](corners[LO], corners[HI])).astype(np.int32).reshape(-1)
        for slot in range(game.n_max):
            if game.invariant is not None:
                self._step(game.invariant[1] + slot, allowed, lambda options: [STUCK, options], extend=False)
            if slot == game.n_max - 1:
                self._step(slot, np.empty(0, np.int32), lambda options: [options], extend=False)
            else:
                nodes = {n for route in self.routes if route and route[-1] != DONE for n in nodes_of(route[-1])}
                labels, meanings = self._labels(sorted(nodes))
                self._step(slot, labels, lambda o, m=meanings: [self.rules.after(o, h) for h in m], extend=True)
        return Routes(self.routes, self.of_pairs, {})

    def _step(self, slot: int, labels: np.ndarray, outcomes: Callable[..., Sequence[Options]], extend: bool) -> None:
        """Let each pair read the box in `slot`. `outcomes(options)` lists what each label makes of the options."""
        rows = {i: outcomes(route[-1]) for i, route in enumerate(self.routes) if route and route[-1] != DONE}
        elements = _closure({STUCK, *(outcome for row in rows.values() for outcome in row)})
        number = {element: i for i, element in enumerate(elements)}
        outcome = np.zeros(
            (len(self.routes), max(map(len, rows.values()), default=1) if rows else labels.max(initial=0) + 1), np.int32
        )
        child = np.zeros((len(self.routes), len(elements)), np.uint16)
        unread = np.zeros(len(self.routes), np.uint16)  # what becomes of a pair whose box does not fit
        routes: list[Route | None] = [None]
        for i, route in enumerate(self.routes):
            for element in [] if route is None else _closure(set(rows[i]) - {STUCK}) if i in rows else [DONE]:
                if element in number or i not in rows:
                    if len(routes) == 2**16:
                        raise ValueError(
                            "spec: a round can take the automaton along more than 65,535 routes. "
                            "Use fewer overlapping regions, fewer edges or a smaller n_max."
                        )
                    if i not in rows:
                        unread[i] = child[i] = len(routes)
                    elif element != STUCK:
                        child[i, number[element]] = len(routes)
                    routes.append(route and (*route, element)[: len(route) + extend])
            outcome[i] = [number[o] for o in rows[i]] if i in rows else 0
        table = np.array([[number.get(meet(a, b), 0) for a in elements] for b in elements], np.int32)
        new = np.empty_like(self.of_pairs)
        step = Fold(labels, outcome, table, child, self.of_pairs, new, np.zeros(len(routes), bool))
        step.seen[unread] = True
        arena, own = self.arena, self.arena.windows[self.node]
        slab = max(1, 2**22 // max(int(own[2, 0]), 1))

        def read(item: tuple[int, int], thread: int) -> None:
            held, start = item
            rect = own[: HI + 1].copy()
            rect[:, 0] = start, min(start + slab, own[HI, 0])
            part = slice(*(rect[:, 0] - own[LO, 0]) * own[2, 0])
            new[held, part] = unread[step.old[held, part]] if unread.any() else 0
            fold(arena.moves, own, arena.frames[self.node], rect, held, slot, step, arena.scratch[thread])

        arena.share(
            read, [(held, start) for held in range(arena.inputs) for start in range(own[LO, 0], own[HI, 0], slab)]
        )
        self.routes, self.of_pairs = [r if seen else None for r, seen in zip(routes, step.seen, strict=True)], new


def _closure(elements: set[Options]) -> list[Options]:
    """All meets of `elements`, in a fixed order with STUCK first. One that is left out for lack of room loses."""
    found = sorted(elements, key=sorted)
    known = set(found)
    for a in found:
        for b in found[: len(elements)]:
            if len(found) < max(_MOST_ELEMENTS, len(elements)) and (both := meet(a, b)) not in known:
                known.add(both)
                found.append(both)
    return found
