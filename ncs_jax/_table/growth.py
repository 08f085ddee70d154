"""Boxes from a growth bound that the user vouches for. The centre's trajectory is still validated."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._enclosure.dynamics import Dynamics
from .._enclosure.flow import Bounds
from .._enclosure.scope import jax_scope
from .system import System

_UP = 1 + 2.0**-40  # for the rounding in the user's formula and in the changes of unit
_BATCH = 4096


def trusted_boxes(
    system: System, cells: np.ndarray, inputs: np.ndarray, own: Bounds, flow: Callable[[Dynamics], Bounds]
) -> np.ndarray:
    """Offsets [sample, side, axis, pair], NaN where there is no bound. `own` is our flow of the same cells."""
    model, step = system.dynamics, system.states.step[:, None]
    nothing = (0.0,) * system.states.ndim
    point = flow(model._replace(disturbance=nothing, error=nothing, start=nothing))
    x = origin = system.states.centre(cells.T).T
    margin = (np.array(model.error) + model.fuzz)[:, None]
    radius = np.array(model.start)[:, None] + np.zeros_like(x)
    still, boxes = np.ones(x.shape, bool), []
    with np.errstate(all="ignore"):
        for k in range(len(own.lo)):
            given = radius * step * _UP
            grown = _in_batches(system.growth, given, x, system.inputs[inputs].T)
            still &= (own.lo[k] == 0) & (own.hi[k] == 0) & (grown <= given)
            shift = point.mid[k].astype(float) - 0.5
            # The bound is about the trajectory from x, which is within `reach` of the next x.
            radius = np.where(grown >= 0, grown / step * _UP + point.reach[k], np.nan)
            radius = np.where(np.isnan(point.lo[k]), np.nan, radius)
            x = origin + shift * step
            box = np.floor([shift - radius * _UP - margin + 0.5, shift + radius * _UP + margin + 0.5])
            boxes.append(np.where(still, 0, box))  # at rest, by our own proof, and the user agrees
    return np.array(boxes)


def _in_batches(growth: Any, *columns: np.ndarray) -> np.ndarray:
    count, parts = columns[0].shape[1], []
    with jax_scope():
        for start in range(0, count, _BATCH):
            lanes = np.minimum(np.arange(start, start + _BATCH), count - 1)
            parts.append(np.asarray(growth(*(column[:, lanes] for column in columns))[0]))
    return np.concatenate(parts, axis=1)[:, :count]
