"""What has been explored: hash tables and lists in flat arrays, which the kernels fill and Python enlarges."""

from typing import Any, NamedTuple

import numpy as np

from .._game.compiled import helper, kernel

# Entries of `Store.used`.
PLACES, STATES, ROWS, EDGES, TODO, WAITING, LISTED, TRIE, ROWS_READY, FULL = range(10)

UNKNOWN, OUTSIDE, INSIDE, READY = range(4)  # a place is READY once its row has ruled out the hopeless inputs
IDLE, QUEUED, SETTLED, BAD = range(4)  # a state is in use if it is QUEUED or SETTLED

PLACE = np.dtype([("key", np.int64), ("row", np.int32), ("status", np.int32), ("states", np.int64)])
STATE = np.dtype(
    [(name, np.int32) for name in ("place", "held", "command", "version", "edges", "route", "depth", "next")]
    + [("status", np.int8), ("root", np.bool_), ("kept", np.bool_)],
    align=True,
)
EDGE = np.dtype([(name, np.int32) for name in ("state", "version", "next")])


class Store(NamedTuple):
    """A *place* is a (node, cell). A *state* is a place and a held input, which is always 0 without lag."""

    used: np.ndarray  # how much of each array is in use; FULL is one more than the entry that ran out of room
    place_index: np.ndarray  # hash tables [slot, 2] of (key + 1, number)
    row_index: np.ndarray
    trie_index: np.ndarray  # numbers the routes
    places: np.ndarray
    bad: np.ndarray  # [place, word]: inputs whose successors are known to lose
    in_use: np.ndarray  # [place, word]: held inputs of the states in use
    probed: np.ndarray  # [place, word]: held inputs whose next round has been looked at
    costs: np.ndarray  # [place, input], uint8: a guess at how poor a choice it is
    states: np.ndarray  # those of one place form a list
    row_keys: np.ndarray  # [row]: a cell, with index 0 on the axes that the plant ignores
    rows: np.ndarray  # [row, input, slot, side, axis]: offsets
    edges: np.ndarray  # lists of who relies on a state; an edge is stale once its state has a later version
    todo: np.ndarray  # a heap of depth << 32 | state
    waiting: np.ndarray  # states that need rows or regions that Python has yet to compute
    listed: np.ndarray  # for the state in hand: the places that each successor may be, then minus its hold count
    chosen: np.ndarray  # the same, kept while those of its successors are listed
    trie: np.ndarray  # [route]: parent * (nodes + 1) + a node, or + nodes to end a sample


# For each count: the arrays that it fills, and their hash table.
_GROUPS = {
    PLACES: (("places", "bad", "in_use", "probed", "costs"), "place_index"),
    STATES: (("states", "todo", "waiting"), None),
    ROWS: (("row_keys", "rows"), "row_index"),
    EDGES: (("edges",), None),
    LISTED: (("listed", "chosen"), None),
    TRIE: (("trie",), "trie_index"),
}


def empty(words: int, row_shape: tuple[int, ...], size: int = 256) -> Store:
    arrays: dict[str, np.ndarray] = {
        name: np.zeros((2 * size, 2), np.int64) for name in ("place_index", "row_index", "trie_index")
    }
    arrays |= {name: np.zeros((size, words), np.uint64) for name in ("bad", "in_use", "probed")}
    arrays |= {name: np.zeros(size, np.int64) for name in ("row_keys", "todo", "waiting", "listed", "chosen", "trie")}
    return Store(
        used=np.zeros(FULL + 1, np.int64),
        places=np.zeros(size, PLACE),
        costs=np.zeros((size, row_shape[0]), np.uint8),
        states=np.zeros(size, STATE),
        rows=np.zeros((size, *row_shape), np.int32),
        edges=np.zeros(size, EDGE),
        **arrays,
    )


def growth(store: Store) -> int:
    """The bytes that `enlarged` will allocate."""
    names, index = _GROUPS[int(store.used[FULL]) - 1]
    return 2 * sum(getattr(store, name).nbytes for name in (*names, *filter(None, [index])))


def enlarged(store: Store) -> Store:
    """Double whatever ran out of room."""
    names, index = _GROUPS[int(store.used[FULL]) - 1]
    store.used[FULL], larger = 0, {}
    for name in (*names, *filter(None, [index])):
        old = getattr(store, name)
        larger[name] = np.zeros((2 * len(old), *old.shape[1:]), old.dtype)
        if name == index:
            _rehash(old, larger[name])
        else:
            larger[name][: len(old)] = old
    return store._replace(**larger)


@helper
def slot_of(index: Any, key: int) -> int:
    """Where `key` is, or would go. A table is at most half full."""
    last = len(index) - 1
    # Sixteen keys in a row stay together, also when they collide: memory is slower than hashing.
    slot: Any = np.int64((np.uint64(key >> 4) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)) + key % 16 & last
    while index[slot, 0] != 0 and index[slot, 0] != key + 1:
        slot = (slot + 17) & last
    return slot


@helper
def number_of(index: Any, used: Any, which: int, key: int) -> tuple[int, bool]:
    """The number of `key` and whether it is new; -1 if there is no room for it."""
    slot = slot_of(index, key)
    if index[slot, 0] != 0:
        return index[slot, 1], False
    if 2 * used[which] == len(index):
        used[FULL] = which + 1
        return -1, False
    index[slot, 0], index[slot, 1] = key + 1, used[which]
    used[which] += 1
    return used[which] - 1, True


@kernel
def _rehash(old: Any, new: Any) -> None:
    for i in range(len(old)):
        if old[i, 0] != 0:
            slot = slot_of(new, old[i, 0] - 1)
            new[slot, 0], new[slot, 1] = old[i, 0], old[i, 1]


@helper
def push(heap: Any, used: Any, value: int) -> None:
    at = used[TODO]
    while at and heap[(at - 1) >> 1] > value:
        heap[at], at = heap[(at - 1) >> 1], (at - 1) >> 1
    heap[at], used[TODO] = value, used[TODO] + 1


@helper
def pop(heap: Any, used: Any) -> int:
    used[TODO] -= 1
    least, last, at = heap[0], heap[used[TODO]], 0
    while 2 * at + 1 < used[TODO]:
        child = 2 * at + 1 + (heap[2 * at + 2] < heap[2 * at + 1])
        if heap[child] >= last:
            break
        heap[at], at = heap[child], child
    heap[at] = last
    return least
