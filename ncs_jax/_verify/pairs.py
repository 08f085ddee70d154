"""The entries of a controller, and fresh successor boxes for just their (cell, input) pairs."""

from typing import Any, NamedTuple

import numpy as np

from .._controller import Controller
from .._model import Problem
from .._table import devices
from .._table.plan import MOST_SUBSTEPS, Plan, choose_plan
from .._table.successors import Successors
from .._table.system import System

_PAIRS_AT_ONCE = 2**16


class Entries(NamedTuple):
    """Some entries of a Policy. The entry is the last dimension of each array."""

    number: np.ndarray
    node: np.ndarray
    cell: np.ndarray  # [axis, entry]
    acting: np.ndarray  # the input that drives the plant during the round
    command: np.ndarray  # the input that the controller returns

    def take(self, which: Any) -> "Entries":
        return Entries(*(array[..., which] for array in self))


def entries_of(controller: Controller, numbers: np.ndarray) -> Entries:
    policy, states = controller._policy, controller.states
    node, cell = np.divmod(policy.places[np.searchsorted(policy.first, numbers, "right") - 1], states.size)
    acting = policy.inputs[numbers].astype(np.int64)
    command = policy.commands[numbers].astype(np.int64) if controller.holds.lag else acting
    return Entries(numbers, node, np.array(np.unravel_index(cell, states.shape)), acting, command)


class Boxes(NamedTuple):
    """Slot k - 1 holds the measurement after k samples; slot n_max + k - 1 the true state during the k-th."""

    offsets: np.ndarray  # [slot, side, axis, pair]; lo > hi where there is no bound
    pair: np.ndarray  # [entry]
    cell: np.ndarray  # [axis, entry]

    def at(self, slot: int, which: Any = slice(None)) -> np.ndarray:
        """Inclusive corners [side, axis, entry], not wrapped."""
        return self.cell[:, which] + self.offsets[slot].take(self.pair[which], axis=-1)


class FreshTable:
    def __init__(self, problem: Problem, entries: int, some: Entries) -> None:
        """For a controller with so many `entries`, of which `some` are typical."""
        self.system = System(problem.plant, problem.states, problem._rows)
        self.samples, self.sweeps = problem.holds.n_max, problem.invariant is not None
        self.devices = devices.chosen(None)
        self.plan = choose_plan(self.system, self.devices, None, self.sweeps, some.cell.T)
        rows = np.prod([problem.states.shape[axis] / self.plan.block[axis] for axis in self.system.used])
        self.flows = int(min(entries, rows * len(problem._rows)))

    def boxes(self, entries: Entries) -> Boxes:
        return self._boxes(entries, self.plan, self.flows)

    def tightened(self, entries: Entries, factor: int) -> Boxes:
        """Cut down by a float64 flow of each cell by itself, with `factor` times the substeps. Both bounds hold."""
        substeps = max(self.plan.substeps, min(self.plan.substeps * factor, MOST_SUBSTEPS))
        plan = Plan(substeps, (1,) * len(self.plan.block), np.dtype(np.float64))
        coarse, fine = self._boxes(entries, self.plan, len(entries.node)), self._boxes(entries, plan, len(entries.node))
        a, b = coarse.offsets, fine.offsets
        both = np.stack([np.maximum(a[:, 0], b[:, 0]), np.minimum(a[:, 1], b[:, 1])], axis=1)
        a_fails, b_fails = ((box[:, :1] > box[:, 1:]).any(axis=2, keepdims=True) for box in (a, b))
        return coarse._replace(offsets=np.where(a_fails, b, np.where(b_fails, a, both)))

    def _boxes(self, entries: Entries, plan: Plan, flows: int) -> Boxes:
        """Entries that differ only in their node, or along an axis that the plant ignores, share a pair."""
        row, inputs = np.zeros_like(entries.node), len(self.system.inputs)
        for axis in self.system.used:
            row = row * self.system.states.shape[axis] + entries.cell[axis]
        if row.max() >= 2**62 // inputs:
            row = np.unique(row, return_inverse=True)[1]
        _, one, pair = np.unique(row * inputs + entries.acting, return_index=True, return_inverse=True)
        successors = Successors(self.system, plan, self.samples, self.devices, self.sweeps, flows)
        at_once = _PAIRS_AT_ONCE * min(successors.layout.volume, 8)  # the cells of a block share a flow
        batches = np.array_split(one, -(-len(one) * self.samples // at_once))
        parts = [successors.of_pairs(entries.cell[:, some], entries.acting[some]) for some in batches if len(some)]
        return Boxes(np.concatenate(parts, axis=-1), pair, entries.cell)
