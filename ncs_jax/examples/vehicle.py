"""A car finds its way through a maze, with no network.

Parameters and map are those of the vehicle example of SCOTS (Rungger and Zamani).
"""

import operator
from functools import reduce

import jax.numpy as jnp
from jax import Array

import ncs_jax as ncs


def bicycle(x: Array, u: Array) -> Array:
    slip = jnp.arctan(jnp.tan(u[1]) / 2)
    speed = u[0] / jnp.cos(slip)
    return jnp.array([speed * jnp.cos(slip + x[2]), speed * jnp.sin(slip + x[2]), u[0] * jnp.tan(u[1])])


walls = [
    (1, 1.2, 0, 9), (2.2, 2.4, 0, 5), (2.2, 2.4, 6, 10), (3.4, 3.6, 0, 9), (4.6, 4.8, 1, 10),
    (5.8, 6, 0, 6), (5.8, 6, 7, 10), (7, 7.2, 1, 10), (8.2, 8.4, 0, 8.5), (8.4, 9.3, 8.3, 8.5),
    (9.3, 10, 7.1, 7.3), (8.4, 9.3, 5.9, 6.1), (9.3, 10, 4.7, 4.9), (8.4, 9.3, 3.5, 3.7), (9.3, 10, 2.3, 2.5),
]  # fmt: skip
maze = reduce(operator.or_, (ncs.Box([x0, y0], [x1, y1], axes=[0, 1]) for x0, x1, y0, y1 in walls))

problem = ncs.Problem(
    ncs.Plant(bicycle, tau=0.3),
    states=ncs.Grid([0, 0, -3.5], [10, 10, 3.5], 0.2),
    inputs=ncs.Grid([-1, -1], [1, 1], 0.3),
    spec=ncs.specs.reach(ncs.Box([9, 0], [9.5, 0.5], axes=[0, 1]), avoid=maze),
)
