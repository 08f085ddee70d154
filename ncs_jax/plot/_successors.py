"""The table beside the truth."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._enclosure.dynamics import trace_plant
from .._model import Plant, checks
from .._model.plant import uncertainty
from .._model.problem import check_system
from .._simulate.integrator import integrator
from .._table import Table
from ._view import DARK, GREY, View, canvas, legend, line_style

_PATHS, _POINTS_PER_SAMPLE = 48, 8


def successors(
    plant: Plant, table: Table, cell: Any, input_index: int, *, axes: Any = None, ax: Axes | None = None
) -> Axes:
    """The boxes of `table.successors` after 1 to `n_max` samples, with true trajectories from that cell.

    The gap between a box and its dots is what the grid and the bounds cost. Periodic axes are not wrapped.
    """
    checks.instance("table", table, Table, "Give what abstract(plant, states, inputs, n_max) returns.")
    check_system(plant, table.states)
    boxes = [table.successors(cell, input_index, steps) for steps in range(1, table.n_max + 1)]
    grid, index = table.states, np.atleast_1d(np.asarray(cell, float))
    view, ax = View.of(grid, axes), canvas(ax)
    paths = _paths(plant, table, index, table.inputs[int(input_index)])[..., view.axes]
    samples = np.broadcast_to(np.arange(paths.shape[1]) / _POINTS_PER_SAMPLE, paths.shape[:2])
    x, y = (samples, paths[..., 0]) if len(view.axes) == 1 else np.moveaxis(paths, -1, 0)
    ax.plot(x.T, y.T, color=GREY, linewidth=0.4, zorder=1)[0].set_label("true paths")
    for steps, box in enumerate([(index, index), *boxes]):
        style = line_style(steps - 1) if steps else {"color": DARK}
        label = f"after {steps}" if steps else "cell"
        ax.plot(*(a[:, steps * _POINTS_PER_SAMPLE] for a in (x, y)), ".", color=style["color"], markersize=3)
        if box is None:
            ax.plot([], [], label=f"{label}: no box", **style)
            continue
        ends = np.array([grid.centre(box[0] - 0.5), grid.centre(box[1] + 0.5)])[:, view.axes].T
        across, up = (np.array([steps - 0.1, steps + 0.1]), ends[0]) if len(view.axes) == 1 else ends
        ax.plot(across[[0, 1, 1, 0, 0]], up[[0, 0, 1, 1, 0]], label=label, **style)
    if len(view.axes) == 1:
        ax.set(xlabel="sample", ylabel=f"x[{view.axes[0]}]", xticks=range(table.n_max + 1))
    else:
        view.label(ax)
    legend(ax)
    return ax


def _paths(plant: Plant, table: Table, index: np.ndarray, command: np.ndarray) -> np.ndarray:
    """[path, point, axis]. Half start at corners of the cell, and each has a constant, extreme disturbance."""
    grid, rng = table.states, np.random.default_rng(0)
    disturbance, error = uncertainty(plant, grid.ndim)
    offsets, pushes = rng.uniform(-1, 1, (2, _PATHS, grid.ndim))
    offsets[::2] = np.sign(offsets[::2])
    flow = integrator(trace_plant(plant, grid.ndim, table.inputs).jaxpr, plant.tau, grid.step, _POINTS_PER_SAMPLE)
    pieces = [(grid.centre(index) + 0.999 * offsets * (grid.step / 2 + error))[:, None]]
    for _ in range(table.n_max):
        pieces.append(flow(pieces[-1][:, -1], np.tile(command, (_PATHS, 1)), np.sign(pushes) * disturbance))
    return np.concatenate(pieces, axis=1)
