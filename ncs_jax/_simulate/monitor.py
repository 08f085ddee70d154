"""Judge sampled trajectories against the automaton, without asking the controller which run it meant."""

from typing import Any

import numpy as np

from .._enclosure.regions import Classifier
from .._model import Problem

_NO_RUN, _NOT_YET = -2, -1


def judge(problem: Problem, states: np.ndarray, strayed: np.ndarray, patience: int) -> list[str | None]:
    """What each run did wrong, or None.

    `states` is [run, sample, axis], NaN after a run has ended, and `strayed` [run, sample] says that it left the
    invariant on the way to that sample. A recurrent node is due every `patience` samples.
    """
    spec, regions, runs = problem.spec, Classifier(problem.states), len(states)
    on_grid = np.ones(states.shape[:2], bool)
    for axis, x in zip(problem.states._axes, np.moveaxis(states, -1, 0), strict=True):
        on_grid &= np.isfinite(x) if axis.periodic else (axis.edge(0) <= x) & (x < axis.edge(axis.cells))
    holds = np.array([np.broadcast_to(regions.contains(region, states), on_grid.shape) for region in spec.regions])
    sources, targets = np.array(spec.edges, int).reshape(-1, 2).T
    recurrent = np.isin(np.arange(len(spec.regions)), spec.recurrent)[:, None]
    # For each node: the latest sample at which a run that is now there passed a recurrent node.
    last = np.full((len(spec.regions), runs), _NO_RUN)
    last[list(spec.initial)] = _NOT_YET
    faults: list[str | None] = [None] * runs
    undecided = np.ones(runs, bool)

    def fail(which: Any, text: str) -> None:
        for run in np.flatnonzero(which & undecided):
            faults[run], undecided[run] = text, False

    for sample in range(states.shape[1]):
        if sample:
            earlier, last = last, np.full_like(last, _NO_RUN)
            np.maximum.at(last, targets, earlier[sources])
        fail(np.isnan(states[:, sample]).any(axis=1), f"the run ended before sample {sample}")
        # The first measurement is what has to be on the grid; the state may be off by the sensor's error.
        fail(~on_grid[:, sample] & (sample > 0), f"left the grid at sample {sample}")
        fail(strayed[:, sample], f"left the invariant by sample {sample}")
        last = np.where(holds[:, :, sample] & (last > _NO_RUN), np.where(recurrent, sample, last), _NO_RUN)
        fail((last == _NO_RUN).all(axis=0), f"broke the specification at sample {sample}")
        undecided &= (last[list(spec.final)] == _NO_RUN).all(axis=0)
        if spec.recurrent:
            last[sample - last > patience] = _NO_RUN
            fail((last == _NO_RUN).all(axis=0), f"passed no recurrent node in the {patience} samples to {sample}")
    if spec.final or spec.recurrent:
        kind = "recurrent" if spec.recurrent else "final"
        fail((last < 0).all(axis=0), f"reached no {kind} node in {states.shape[1] - 1} samples")
    return faults
