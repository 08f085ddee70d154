"""The continuous plant."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from . import checks


@dataclass(frozen=True, eq=False)
class Plant:
    """dx/dt = `f(x, u)` + w, sampled every `tau` seconds. `f` is ordinary `jax.numpy` code.

    `disturbance` and `measurement_error` bound |w| and the sensor's error: one number, or one per axis.
    `growth_bound(r, x, u)` is optional and trusted: the radius after one sample of a box of radius `r` around `x`,
    disturbance included.
    """

    f: Callable[[Any, Any], Any]
    tau: float
    _: KW_ONLY
    disturbance: Any = None
    measurement_error: Any = None
    growth_bound: Callable[[Any, Any, Any], Any] | None = None

    def __post_init__(self) -> None:
        checks.function("Plant f", self.f, "f(x, u)")
        if self.growth_bound is not None:
            checks.function("Plant growth_bound", self.growth_bound, "growth_bound(r, x, u)")
        checks.settle(self, tau=checks.size("Plant tau", self.tau, positive=True))
        for name in ("disturbance", "measurement_error"):
            if getattr(self, name) is not None:
                checks.settle(self, **{name: checks.sizes(f"Plant {name}", getattr(self, name))})


def uncertainty(plant: Plant, ndim: int) -> tuple[np.ndarray, np.ndarray]:
    """The bounds on the disturbance and on the measurement error, each [ndim]."""
    disturbance, error = (
        np.zeros(ndim) if getattr(plant, name) is None else checks.per_axis(f"Plant {name}", getattr(plant, name), ndim)
        for name in ("disturbance", "measurement_error")
    )
    return disturbance, error
