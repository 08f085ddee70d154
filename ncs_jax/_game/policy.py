"""What a solver hands to the controller."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .rules import DONE, Route, Rules

FINAL, PROGRESS, WAITING = 0, 1, 2  # how good a choice is, the best first


class Policy(NamedTuple):
    """A sparse set of *places* (node, cell), each with a sorted run of *entries*, one per input.

    With lag an entry's input is the one being held, and the entry says what to command. Without, the inputs of a
    place are its best commands, all equally good. A place at a final node has no entry.

    At each refresh the run has a *menu* of nodes: menu 0 at first, then `menus[route, N - n_min]` for the route of
    the last entry and the hold count N. Menu -1 means that the task was completed during the round. Of the nodes
    on the menu that have a place here (and with lag, an entry for the held input), the run takes the one with the
    least (kind, rank), and the earliest of those.
    """

    places: np.ndarray  # [place], int64, increasing: node * (number of cells) + cell in C order
    first: np.ndarray  # [place + 1], int64: where its entries begin
    inputs: np.ndarray  # [entry]
    commands: np.ndarray  # [entry] with lag, else empty
    routes: np.ndarray  # [entry]
    ranks: np.ndarray  # [entry]: most samples until a choice that is FINAL or PROGRESS; 0 where every choice is
    menus: np.ndarray  # [route, hold count], int32
    menu_first: np.ndarray  # [menu + 1], int64: where its choices begin
    choices: np.ndarray  # [choice, 2], int32: node and kind


def menus_for(rules: Rules, routes: Sequence[Route], n_min: int, n_max: int) -> tuple[np.ndarray, ...]:
    """`menus`, `menu_first` and `choices` for these routes."""
    numbers = {frozenset((node, False) for node in rules.initial): 0}
    menus = [[-1 if o == DONE else numbers.setdefault(o, len(numbers)) for o in route[n_min - 1 :]] for route in routes]
    listed = [
        [
            (n, FINAL if n in rules.final else PROGRESS if progress else WAITING)
            for n, progress in rules.choices(options)
        ]
        for options in numbers
    ]
    return (
        np.array(menus, np.int32).reshape(len(routes), n_max - n_min + 1),
        np.cumsum([0, *map(len, listed)], dtype=np.int64),
        np.array([choice for menu in listed for choice in menu], np.int32).reshape(-1, 2),
    )


def index_type(count: int) -> np.dtype:
    """The smallest unsigned type that numbers `count` things."""
    return np.min_scalar_type(max(count - 1, 0))
