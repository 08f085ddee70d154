"""Where the masks of every node are kept."""

from collections.abc import Sequence

import numpy as np

from .game import Arena


class Masks:
    """One array for the masks [word, cell] of all nodes. A node with ranks keeps those of the last n_max levels."""

    def __init__(self, arena: Arena, ranked: Sequence[int]) -> None:
        self.arena, self.ranked = arena, frozenset(ranked)
        copies = [2 + (arena.game.n_max if node in self.ranked else 1) for node in range(arena.rules.count)]
        size = arena.words * arena.nodes["cells"]
        starts = np.cumsum([0, *(copies * size)])
        self.pool = np.zeros(starts[-1], np.uint64)  # pages that are never written cost nothing
        # A node with ranks is never pruned, so its "goal" masks take the room of "reached".
        arena.nodes["region"], arena.nodes["reached"], arena.nodes["won"] = (starts[:-1] + k * size for k in range(3))
        self.full = np.array([(1 << min(64, arena.inputs - 64 * w)) - 1 for w in range(arena.words)], np.uint64)

    def start(self, node: int, kind: str, age: int = 0) -> int:
        record = self.arena.nodes[node]
        if kind == "goal":
            kind = "reached" if node in self.ranked else "won"
        return int(record[kind]) + (
            age * self.arena.words * int(record["cells"]) if kind == "won" and node in self.ranked else 0
        )

    def of(self, node: int, kind: str, age: int = 0) -> np.ndarray:
        """[word, *window]"""
        shape = (self.arena.words, *self.arena.sizes(self.arena.windows[node]))
        start = self.start(node, kind, age)
        return self.pool[start : start + self.arena.words * self.arena.nodes["cells"][node]].reshape(shape)

    def fill(self, node: int, kind: str, region: np.ndarray) -> None:
        for word, full in zip(self.of(node, kind), self.full, strict=True):
            word[...] = np.where(region, full, np.uint64(0))
