"""The fixed points over a set of nodes that are solved together."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from . import precompile
from .compiled import LANES
from .game import hull
from .kernels import GROW, SEED, SHRINK, SPREAD, Board, Entries, Work, collect, outline, play
from .masks import Masks
from .patches import HI, LO
from .routes import Routes
from .rules import DONE
from .worklist import Changes, Links, Readers, publish, tile_shape, window

_NEVER = 2**31 - 1
_PAIRS_PER_CALL = 2**22  # a call returns within a fraction of a second, so that it can be interrupted
_SECONDS_PER_THREAD = 4e-4  # less is not worth waking a thread for

Source = tuple[int, str]  # a node, and which of its masks: "region", "won", or "goal" for those that are progress


class Stage:
    def __init__(
        self, masks: Masks, routes: dict[int, Routes], links: Links | None, tick: Callable[[int], Any], commands: bool
    ) -> None:
        """Solves the nodes that are the keys of `routes`. `links` is needed if they lead to each other."""
        self.masks, self.arena, self.routes, self.links, self.tick = masks, masks.arena, routes, links, tick
        self.members, self.game = list(routes), self.arena.game
        self.views: dict[tuple[int, int, tuple[Source, ...]], int] = {}  # (node, slot, sources): where it begins
        self.board = self._board(commands and self.game.lag)
        self._lay_tiles()
        self.pace = 5e-9 * self.tile_pairs  # seconds per tile, as last measured
        # Compile on this thread. On a worker, an interrupt would have to wait for it.
        play(self.arena.moves, self.board, self.work, np.arange(0), SEED, 0, self.spare[0], self.arena.scratch[0])

    def shrink(self, seed: bool) -> None:
        """The greatest fixed point: drop pairs until each that is left has a command that keeps it so.

        It starts from the regions if `seed`, else from what is won.
        """
        self._read(lambda node, kind, slot: (node, "won" if kind == "goal" else kind, 0), "region" if seed else "won")
        changes = self._play(self._everything(), SEED if seed else SHRINK)
        if seed:
            changes = Changes(np.arange(len(self.rects)), self.rects)
        while self.links is not None and len(changes.tiles):
            changes = self._play(self._queued(self._publish(changes, -1, 0)), SHRINK)

    def grow(self, regions: Callable[[int], np.ndarray]) -> None:
        """The least fixed point: the pairs from which progress is sure, and in how many samples at worst.

        A pair wins at level t if, for each hold count N, its successors had won by level t - N.
        """
        for node in self.members:
            for age in range(self.game.n_max):
                self.masks.of(node, "won", age)[...] = 0
            record = self.arena.nodes[node]
            ranks = self.board.ranks[record["ranks"] :][: record["cells"] * (self.arena.inputs if self.game.lag else 1)]
            ranks.reshape(-1, record["cells"])[...] = np.where(regions(node), np.int32(_NEVER), np.int32(-1)).reshape(
                -1
            )
        self._read(lambda node, kind, slot: (node, kind, slot), "won")
        if not self.game.lag:
            self._narrow_exits()
        level = self.game.n_max
        recent = deque([self._play(self._everything(), GROW, level)], self.game.n_max)
        while any(len(changes.tiles) for changes in recent):
            level, queued = level + 1, 0
            for age in reversed(range(len(recent))):
                queued = self._publish(recent[age], age, queued)
            recent.appendleft(self._play(self._queued(queued), GROW, level))

    def spread(self) -> None:
        """Choose commands for the pairs that are reached, and mark the pairs that these reach."""
        self._read(lambda node, kind, slot: (node, "won" if kind == "goal" else kind, 0), "won")
        marks = np.zeros((len(self.arena.scratch), len(self.board.views)), np.uint64)
        outline(self.board, self.work, self.rects, np.array(self.arena.nodes["reached"]), self.arena.scratch[0])
        self._play(np.arange(len(self.rects)), SPREAD, marks=marks)
        marked = np.bitwise_or.reduce(marks)
        for (owner, _, sources), start in self.views.items():
            for node in (n for n, kind in sources if kind != "region" and self.arena.nodes["cells"][n]):
                part = self._view(marked, owner, start)[(slice(None), *self.arena.overlap(node, owner))]
                self.masks.of(node, "reached")[...] |= part & self.masks.of(node, "won")

    def entries(self, node: int, kind: str) -> Entries:
        """The pairs in one of a node's masks. Their routes are counted from the node's first."""
        arena, masks = self.arena, self.masks.of(node, kind)
        places, count = (
            np.count_nonzero(masks.any(axis=0) if len(masks) > 1 else masks),
            int(np.bitwise_count(masks).sum()),
        )
        out = Entries(
            np.empty(places, np.int64), np.empty(places, np.int64), np.empty(count, np.int32),
            np.empty(count * self.game.lag, np.uint16), np.ones(count, np.uint16), np.zeros(count, np.int32),
        )  # fmt: skip
        if count:
            grid, cell = window([0] * len(self.game.shape), self.game.shape), np.empty(len(self.game.shape), np.int64)
            collect(
                self.board,
                node,
                self.masks.start(node, kind),
                arena.outward_corners(arena.windows[node]),
                grid,
                out,
                cell,
            )
        return out

    def _board(self, commands: bool) -> Board:
        arena, game, nodes = self.arena, self.game, self.arena.nodes
        totals = dict.fromkeys(("ranks", "commands", "routes", "views"), 0)

        def take(name: str, size: int) -> int:
            totals[name] += size
            return totals[name] - size

        route_views: list[list[int]] = []
        for node, found in self.routes.items():
            pairs = arena.inputs * int(nodes["cells"][node])
            nodes["ranks"][node] = (
                take("ranks", pairs if game.lag else pairs // arena.inputs) if node in self.masks.ranked else -1
            )
            nodes["commands"][node] = take("commands", pairs) if commands else -1
            nodes["routes"][node] = -1 if found.of_pairs is None else take("routes", pairs)
            nodes["first_route"][node] = len(route_views)
            for route in found.routes:
                route_views.append([-1] * game.n_max)
                for slot, sources in self._needs(found, route or ()):
                    if (node, slot, sources) not in self.views:
                        size = int(nodes["frame_cells"][node]) * (arena.words if game.lag else 1)
                        self.views[node, slot, sources] = take("views", size)
                    route_views[-1][slot] = self.views[node, slot, sources]
        own = [found.of_pairs.reshape(-1) for found in self.routes.values() if found.of_pairs is not None]
        return Board(
            nodes, arena.windows, arena.frames, self.masks.pool,
            views=np.zeros(totals["views"] + LANES, np.uint64),
            route_views=np.array(route_views, np.int64),
            routes=own[0] if len(own) == 1 else np.concatenate([np.empty(0, np.uint16), *own]),
            ranks=np.empty(totals["ranks"], np.int32),
            commands=np.empty(totals["commands"], np.uint16),
            inputs=arena.inputs, words=arena.words, lag=game.lag,
        )  # fmt: skip

    def _needs(self, found: Routes, route: Sequence[Any]) -> Iterator[tuple[int, tuple[Source, ...]]]:
        """For each slot of a route that asks something: the masks, one of which each successor must be in."""
        for slot, options in enumerate(route):
            if slot in found.checks:
                yield slot, tuple((node, "region") for node in found.checks[slot])
            elif slot >= self.game.n_min - 1 and options != DONE:
                yield slot, tuple((node, "goal" if good else "won") for node, good in self.arena.rules.choices(options))

    def _view(self, array: np.ndarray, owner: int, start: int) -> np.ndarray:
        words = self.arena.words if self.game.lag else 1
        size = words * self.arena.nodes["frame_cells"][owner]
        return array[start : start + size].reshape(words, *self.arena.sizes(self.arena.frames[owner]))

    def _read(self, resolve: Callable[[int, str, int], tuple[int, str, int]], at_first: str) -> None:
        """Say which masks the views read, and compute the views. `at_first` stands in for the members' "won"."""
        arena, first_source, sources = self.arena, [0], []
        followers: list[list[int]] = [[] for _ in range(arena.rules.count)]
        for number, ((owner, slot, wanted), start) in enumerate(self.views.items()):
            view = self._view(self.board.views, owner, start)
            view[...] = 0
            for node, kind, age in (resolve(n, kind, slot) for n, kind in wanted if arena.nodes["cells"][n]):
                sources.append((node, self.masks.start(node, kind, age)))
                if kind == "won" and node in self.routes:
                    followers[node].append(number)
                    kind = at_first
                masks, part = self.masks.of(node, kind, age), view[(slice(None), *arena.overlap(node, owner))]
                if self.game.lag:
                    part |= masks
                else:
                    np.copyto(part, ~np.uint64(0), where=masks.any(axis=0))
            first_source.append(len(sources))
        self.readers = Readers(
            self.tiles, np.array([(start, *key[:2]) for key, start in self.views.items()], np.int64).reshape(-1, 3),
            np.array(first_source), np.array(sources, np.int64).reshape(-1, 2),
            np.cumsum([0, *map(len, followers)]), np.array([v for views in followers for v in views], np.int64),
            arena.windows[[owner for owner, _, _ in self.views]],
        )  # fmt: skip

    def _narrow_exits(self) -> None:
        """Without lag, a pair that may stay in its cell makes progress only where the run can move on."""
        for exits, (owner, _, sources) in zip(self.readers.exits, self.views, strict=True):
            others = [self.arena.windows[node, : HI + 1] for node, kind in sources if (node, kind) != (owner, "won")]
            lo, hi = hull(others, self.arena.ndim)
            exits[LO], exits[HI] = np.maximum(exits[LO], lo), np.minimum(exits[HI], hi)

    def _lay_tiles(self) -> None:
        """Links need all nodes to cut the grid alike. Without them, fewer and larger tiles do."""
        arena, rects, count = self.arena, [], 0
        owners: list[np.ndarray] = []
        tile = 2 * tile_shape(arena.moves) if self.links is None else self.links.tile
        self.tiles = np.zeros_like(arena.windows)
        for node in self.members:
            origin = arena.windows[node, LO] * (self.links is None)
            lo, hi = arena.windows[node, : HI + 1] - origin
            self.tiles[node], arena.nodes["first_tile"][node] = (
                window(lo // tile, -(-hi // tile)),
                count,
            )
            corners = (np.indices(arena.sizes(self.tiles[node])).reshape(arena.ndim, -1).T + lo // tile) * tile
            rects.append(np.stack([np.maximum(corners, lo), np.minimum(corners + tile, hi)], axis=1) + origin)
            owners.append(np.full(len(corners), node))
            count += len(corners)
        self.rects = np.ascontiguousarray(np.concatenate(rects), np.int32)
        dirty = np.zeros((count, arena.inputs, 2, arena.ndim), np.int32)
        self.work = Work(
            np.concatenate(owners), dirty, np.zeros_like(self.rects), np.zeros(count, bool), np.empty(count, np.int64)
        )
        self.tile_pairs = arena.inputs * int(arena.nodes["cells"][self.members].sum()) // count + 1
        self.spare = np.zeros(int(tile[-1]), np.uint64), np.zeros((2, 2, arena.ndim), np.int64)

    def _everything(self) -> np.ndarray:
        self.work.dirty[...] = np.repeat(self.rects[:, None], self.arena.inputs, axis=1)
        return np.arange(len(self.rects))

    def _queued(self, count: int) -> np.ndarray:
        return np.sort(self.work.queue[:count])

    def _play(self, tiles: np.ndarray, mode: int, level: int = 0, marks: np.ndarray | None = None) -> Changes:
        arena, pairs = self.arena, len(tiles) * self.tile_pairs
        shares = min(int(len(tiles) * self.pace / _SECONDS_PER_THREAD), 2 * len(arena.scratch))
        size = max(1, -(-len(tiles) // max(pairs // _PAIRS_PER_CALL, shares, 1)))

        def task(some: np.ndarray, thread: int) -> None:
            own, began = self.spare[0] if marks is None else marks[thread], time.perf_counter()
            play(arena.moves, self.board, self.work, some, mode, level, own, arena.scratch[thread])
            self.pace = (time.perf_counter() - began) / len(some)
            if thread == 0:
                self.tick(0)

        arena.share(task, [tiles[i : i + size] for i in range(0, len(tiles), size)])
        precompile.finish()
        self.tick(pairs)
        changed = tiles[self.work.changed[tiles, HI, 0] > 0]
        rects, self.work.changed[changed] = self.work.changed[changed], 0
        return Changes(changed, rects)

    def _publish(self, changes: Changes, age: int, queued: int) -> int:
        arena, size = self.arena, max(1, 8 * _PAIRS_PER_CALL // self.tile_pairs)
        for i in range(0, len(changes.tiles), size):
            some = Changes(changes.tiles[i : i + size], changes.rects[i : i + size])
            queued = publish(
                arena.moves,
                self.board,
                self.work,
                self.links,
                self.readers,
                some,
                age,
                queued,
                *self.spare,
                arena.scratch[0],
            )
        return queued
