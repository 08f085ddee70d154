"""The search itself: choose a command for a state, rely on its successors, and retract when one turns out bad."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from .._game.compiled import helper, kernel, short_loops
from .._game.patches import HI, LO
from .store import BAD, EDGES, FULL, IDLE, LISTED, QUEUED, SETTLED, STATES, TODO, WAITING, Store, number_of, slot_of
from .successors import LATER, LISTS, LOSES, ONE, Scratch, World, locate, place_at, successors

_NEW_STATES = 1.0  # what it costs, beside straying from the track, if a command needs only states that are not in use


@helper
def _has(masks: Any, place: int, bit: int) -> bool:
    return (masks[place, bit >> 6] >> np.uint64(bit & 63)) & ONE != 0


@helper
def _inputs(count: int, word: int) -> Any:
    """The bits of a word that stand for an input."""
    return ~np.uint64(0) >> np.uint64(max(0, 64 * (word + 1) - count))


@helper
def _lives(bad: Any, inputs: int, lag: bool, place: int, held: int) -> bool:
    if lag:
        return not _has(bad, place, held)
    alive = False
    for word in range(bad.shape[1]):
        alive |= bad[place, word] != _inputs(inputs, word)
    return alive


@helper
def _straying(grid: Any, ahead: Any, cell: Any, row: Any) -> float:
    """How far from the middle of the coming regions an input leads, if it is held through the look-ahead."""
    total = 0.0
    for slot in range(len(ahead)):
        for axis in range(len(cell)):
            lo, hi = ahead[slot, LO, axis], ahead[slot, HI, axis]
            if row[slot, LO, axis] > row[slot, HI, axis]:
                total += 1
            elif hi - lo < grid[0, axis] or not grid[1, axis]:
                total += (
                    (2 * cell[axis] + row[slot, LO, axis] + row[slot, HI, axis] + 1 - lo - hi) / max(hi - lo, 1)
                ) ** 2
    return total / len(ahead)


@helper
def _safe_commands(bad: Any, listed: Any, count: int, inputs: int, lag: bool, safe: Any) -> bool:
    """AND over successors of OR over their places: the next held inputs that are not known to lose."""
    some = False
    for word in range(len(safe) if lag else 1):
        every, either = _inputs(inputs, word), np.uint64(0)
        for place in listed[:count]:
            if place < 0:
                every, either = every & either, np.uint64(0)
            else:
                either |= ~bad[place, word] if lag else np.uint64(_lives(bad, inputs, lag, place, np.int64(0)))
        safe[word], some = every, some or every != 0
    return some


@helper
def _best(world: World, store: Store, place: int, listed: int, s: Scratch) -> int:
    """The input in `s.safe` that strays least from `place`, and needs the fewest new states among those listed."""
    short_loops()
    key, best, least = store.places[place].key, -1, np.inf
    locate(world.grid, key, s.cell)
    for word in range(len(s.safe)):
        mask = s.safe[word]
        while mask:
            command, mask, new = 64 * word + np.int64(trailing_zeros(mask)), mask & (mask - ONE), 0
            for other in store.listed[:listed]:
                new += other >= 0 and not _has(store.in_use, other, command)
            cost = 2 * _NEW_STATES * new / max(listed, 1)
            if cost < least:
                cost += _straying(
                    world.grid, world.ahead[key // world.cells], s.cell, store.rows[store.places[place].row, command]
                )
                if cost < least:
                    best, least = command, cost
    return best


@helper
def _use(store: Store, place: int, held: int) -> int:
    """The number of a state, which is put on the stack if it is not in use yet."""
    number, new = number_of(store.state_index, store.used, np.int64(STATES), place * store.rows.shape[1] + held)
    state = store.states[number]
    if new:
        state.place, state.held, state.edges = place, held, -1
    if state.status == IDLE:
        store.in_use[place, held >> 6] |= ONE << np.uint64(held & 63)
        _queue(store.states, store.todo, store.used, number)
    return number


@helper
def _queue(states: Any, todo: Any, used: Any, number: int) -> None:
    states[number].status, todo[used[TODO]] = QUEUED, number
    used[TODO] += 1


@helper
def _pick(store: Store, lag: bool, start: int, held: int) -> tuple[int, int]:
    """Of the places of the successor listed from `start`, one that lives, in use if possible; and the next start."""
    chosen = -1
    while store.listed[start] >= 0:
        place = np.int64(store.listed[start])
        if _lives(store.bad, store.rows.shape[1], lag, place, held) and (
            chosen < 0 or not _has(store.in_use, chosen, held)
        ):
            chosen = place
        start += 1
    return chosen, start + 1


@helper
def _needed(states: Any, edges: Any, number: int) -> bool:
    state = states[number]
    while state.edges >= 0 and edges[state.edges].version != states[edges[state.edges].state].version:
        state.edges = edges[state.edges].next
    return state.root or state.edges >= 0


@helper
def _retire(store: Store, number: int, status: int) -> None:
    """Take a state out of use. If it is bad, those that rely on it choose again."""
    state = store.states[number]
    state.status, state.version = status, state.version + 1
    store.in_use[state.place, state.held >> 6] &= ~(ONE << np.uint64(state.held & 63))
    while state.edges >= 0:
        edge = store.edges[state.edges]
        if store.states[edge.state].version == edge.version and store.states[edge.state].status == SETTLED:
            _queue(store.states, store.todo, store.used, np.int64(edge.state))
        state.edges = edge.next


@kernel
def search(world: World, store: Store, budget: int, s: Scratch) -> None:
    """Work through at most `budget` states of the stack, deepest first. It stops early if an array is full."""
    short_loops()
    used, inputs = store.used, store.rows.shape[1]
    while used[TODO] and budget and not used[FULL]:
        used[TODO], budget = used[TODO] - 1, budget - 1
        number = np.int64(store.todo[used[TODO]])
        state = store.states[number]
        place, outcome = np.int64(state.place), LOSES
        needed = _needed(store.states, store.edges, number)
        while needed and outcome == LOSES and _lives(store.bad, inputs, world.lag, place, np.int64(state.held)):
            driving = np.int64(state.held)
            if not world.lag:
                for word in range(len(s.safe)):
                    s.safe[word] = ~store.bad[place, word] & _inputs(inputs, word)
                driving = _best(world, store, place, np.int64(0), s)
            outcome = successors(world, store, place, driving, world.n_max < 0, s)[0]
            if outcome == LISTS and not _safe_commands(
                store.bad, store.listed, used[LISTED], inputs, world.lag, s.safe
            ):
                outcome = LOSES
            if outcome == LOSES:
                store.bad[place, driving >> 6] |= ONE << np.uint64(driving & 63)
        if outcome == LISTS and used[EDGES] + used[LISTED] > len(store.edges):
            outcome, used[FULL] = LATER, EDGES + 1
        if outcome == LISTS and used[STATES] + used[LISTED] > len(store.states):
            outcome, used[FULL] = LATER, STATES + 1
        if outcome == LOSES:
            _retire(store, number, BAD if needed else IDLE)
        elif outcome == LATER:
            store.waiting[used[WAITING]] = number
            used[WAITING] += 1
        else:
            state.status, state.version = SETTLED, state.version + 1
            state.command = (
                _best(world, store, np.int64(store.listed[used[LISTED] - 2]), used[LISTED], s) if world.lag else driving
            )
            start, held = 0, np.int64(state.command * world.lag)
            while start < used[LISTED]:
                chosen, start = _pick(store, world.lag, start, held)
                child, edge = store.states[_use(store, chosen, held)], store.edges[used[EDGES]]
                edge.state, edge.version, edge.next, child.edges = number, state.version, child.edges, used[EDGES]
                used[EDGES] += 1


@kernel
def plant_roots(world: World, store: Store, cells: Any, node: int, held: int, states: Any) -> None:
    """Put the initial states in use. `states` [cell] is -2 until that is done, then its number, or -1 if it loses."""
    for i in range(len(cells)):
        if states[i] == -2 and store.used[STATES] == len(store.states):
            store.used[FULL] = STATES + 1
        elif states[i] == -2:
            place = place_at(world, store, node, cells[i], world.n_max > 0)
            states[i] = _use(store, place, held) if place >= 0 else place
            if place >= 0:
                store.states[states[i]].root = True


@kernel
def keep(world: World, store: Store, budget: int, s: Scratch) -> None:
    """Mark the states that the kept ones on the stack lead to, and number their routes."""
    short_loops()
    used = store.used
    while used[TODO] and budget:
        state, budget = store.states[store.todo[used[TODO] - 1]], budget - 1
        driving = np.int64(state.held if world.lag else state.command)
        state.route = successors(world, store, np.int64(state.place), driving, world.n_max > 0, s)[1]
        if used[FULL]:
            return
        used[TODO] -= 1
        start, held = 0, np.int64(state.command * world.lag)
        while start < used[LISTED]:
            chosen, start = _pick(store, world.lag, start, held)
            number = store.state_index[slot_of(store.state_index, chosen * store.rows.shape[1] + held), 1]
            if not store.states[number].kept:
                store.states[number].kept, store.todo[used[TODO]] = True, number
                used[TODO] += 1
