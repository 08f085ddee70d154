"""Search for the weight P. Nothing here is trusted: a poor weight gives a poor bound, never a wrong one."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from .._enclosure.interval import Interval
from .._enclosure.scope import jax_scope
from .._model import Grid, Plant
from .._model.plant import uncertainty
from ._field import Field, covered

_POINTS, _STEPS = 192, 300


def search(plant: Plant, states: Grid, field: Field) -> np.ndarray:
    """The P, with trace `ndim`, under which a cell grows least in one sample."""
    n, step = states.ndim, states.step
    if n == 1:
        return np.eye(1)
    points = field.scatter(covered(states), _POINTS)
    slopes = field.bound(field.jacobian, Interval(points, points)).hi.reshape(-1, n, n)
    slopes = np.where(np.abs(slopes) < 1e100, slopes, 0) * plant.tau * step / step[:, None]
    disturbance, error = uncertainty(plant, n)
    with jax_scope():
        factor = np.asarray(_descend(slopes, 0.5 + error / step, disturbance * plant.tau / step)) / step
    weight = factor.T @ factor
    return weight * (n / np.trace(weight))


def _factor(free: Any) -> Any:
    """T with P = TᵀT. It is triangular with a positive diagonal, so that P is always definite."""
    scales = jnp.exp(jnp.clip(jnp.diag(free), -7, 7))
    return (jnp.eye(len(free)) + jnp.triu(free, 1)) * scales


def _inflation(free: Any, slopes: Any, radius: Any, push: Any) -> Any:
    """The mean logarithm of the growth bound of a cell, in cells and samples.

    λ alone would be least for a P near singular, whose level sets are needles that no small box holds.
    """
    factor = _factor(free)
    inverse, size = jnp.linalg.inv(factor), jnp.abs(factor.T @ factor)
    moved = factor @ slopes @ inverse
    rate = jnp.linalg.eigvalsh(moved + moved.mT).max()
    grown, pushed = rate / 2 + jnp.log(radius @ size @ radius) / 2, jnp.log(push @ size @ push + 1e-300) / 2
    gain = jnp.where(jnp.abs(rate) < 4, rate / 4, jnp.maximum(rate / 2, 0) - jnp.log(jnp.abs(rate) / 2 + 1e-9))
    return jnp.logaddexp(grown, pushed + gain) + jnp.log(jnp.square(inverse).sum(axis=1)).mean() / 2


@jax.jit
def _descend(slopes: Any, radius: Any, push: Any) -> Any:
    optimiser = optax.adam(optax.cosine_decay_schedule(0.1, _STEPS), b2=0.9)

    def step(carry: tuple[Any, Any], _: None) -> tuple[Any, Any]:
        free, state = carry
        loss, gradient = jax.value_and_grad(_inflation)(free, slopes, radius, push)
        update, state = optimiser.update(jnp.nan_to_num(gradient), state)
        return (optax.apply_updates(free, update), state), (loss, free)

    start = jnp.zeros(slopes.shape[1:])
    losses, tried = jax.lax.scan(step, (start, optimiser.init(start)), length=_STEPS)[1]
    return _factor(tried[jnp.nanargmin(losses)])
