"""The one verb."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ._controller import Controller
from ._controller.controller import TRUST
from ._display import Summarised, progress_bar
from ._game.solve import Solution
from ._memory import Budget
from ._model import Problem
from ._pose import Posed
from ._table import Table
from ._table.build import build


class NotRealizable(ValueError):
    """There is no controller. The text is the diagnosis."""


@dataclass(frozen=True)
class OnTheFly:
    """A solver that explores only what can be reached from `initial`. For tasks with no final or recurrent node."""


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarised):
    """What `synthesize` found. "Not realizable" means only that this grid has no solution."""

    problem: Problem
    realizable: bool
    device: str
    seconds: dict[str, float]  # by phase
    _controller: Controller  # for the winning cells, even if they are not enough
    _diagnose: Callable[[], str] | None
    _counts: dict[str, int] = field(default_factory=dict)  # more rows for the summary

    @property
    def holds(self) -> tuple[int, int]:
        return self.problem.holds.n_min, self.problem.holds.n_max

    @property
    def trusted(self) -> bool:
        """Whether the proof rests on a growth bound from the user."""
        return self._controller.trusted

    @cached_property
    def winning(self) -> np.ndarray:
        """Bool array of `states.shape`: the cells that win from an initial node with `initial_input` held."""
        states = self.problem.states
        Budget(None).require({"winning": states.size}, states, len(self._controller.inputs))
        winning = np.zeros(states.shape, bool)
        winning.reshape(-1)[self._controller._starts()[0]] = True
        return winning

    @property
    def controller(self) -> Controller:
        if not self.realizable:
            raise NotRealizable(self.diagnosis)
        return self._controller

    @cached_property
    def diagnosis(self) -> str | None:
        """Why there is no controller and what to change; None if there is one."""
        return None if self._diagnose is None else self._diagnose()

    def _summary(self) -> dict[str, str]:
        posed = self.problem._summary()
        rows = {"realizable": "yes" if self.realizable else "no"} | {k: posed[k] for k in ("holds", "states", "inputs")}
        rows["winning"] = f"{len(self._controller._starts()[0]):,} cells"
        rows |= {name: f"{count:,}" for name, count in self._counts.items()}
        rows["time"] = ", ".join(f"{phase} {seconds:.2f} s" for phase, seconds in self.seconds.items())
        rows["device"] = self.device
        return (
            rows
            | ({"trusts": TRUST} if self.trusted else {})
            | ({"diagnosis": self.diagnosis} if self.diagnosis else {})
        )


def synthesize(
    problem: Problem,
    *,
    table: Table | None = None,
    solver: OnTheFly | None = None,
    precision: str | None = None,
    devices: Any = None,
    memory: float | None = None,
    progress: bool | None = None,
) -> Result:
    """Find a controller that meets the specification under every behaviour of the network.

    `table` is one from `abstract`, to save building it again. `precision`, `devices` and `memory` are as for
    `abstract`. `progress` shows or hides the bars; by default they show on a terminal and in a notebook.
    """
    began = time.perf_counter()
    if not isinstance(solver, OnTheFly | None):
        raise TypeError(f"solver: got {solver!r:.80}. Give OnTheFly(), or None for the full solver.")
    posed, budget = Posed(problem), Budget(memory)
    holds, sweeps = problem.holds, problem.invariant is not None
    if table is not None:
        posed.check_table(table, holds.n_max)
        table = table if table._has_sweeps or not sweeps else None
    posed.require(budget, holds, table is None)
    initial = posed.initial_cells(budget)
    if table is None:
        table = build(
            posed.system, holds.n_max, sweeps, budget, precision=precision, devices=devices, progress=progress
        )
    built = time.perf_counter()
    with progress_bar("game", None, "pairs", progress) as bar:
        solution = Solution(posed.game(table, holds), bar.update)
    assert solution.policy is not None
    realizable = wins(solution, initial)
    seconds = {"table": built - began, "game": time.perf_counter() - built}
    return Result(
        problem,
        realizable,
        table.device,
        seconds,
        posed.controller(solution.policy),
        None if realizable else lambda: "no",
    )


def wins(solution: Solution, initial: np.ndarray | None) -> bool:
    """Whether each initial cell wins or, if there are none, some cell does."""
    game = solution.game
    won = {node: solution.won(node, game.first_input) for node in game.rules.initial}
    if initial is None:
        return any(cells.any() for cells in won.values())
    good = np.zeros(len(initial), bool)
    for node, cells in won.items():
        lo, hi = game.windows[node]
        within = ((initial >= lo) & (initial < hi)).all(axis=1)
        good[within] |= cells[tuple((initial[within] - lo).T)]
    return bool(good.all())
