"""A pendulum is held upright over a network, under a disturbance.

The parameters are ours.
"""

import jax.numpy as jnp
from jax import Array

import ncs_jax as ncs


def pendulum(x: Array, u: Array) -> Array:
    return jnp.array([x[1], u[0] - 9.81 * jnp.sin(x[0])])


problem = ncs.Problem(
    ncs.Plant(pendulum, tau=0.02, disturbance=[0, 0.1]),
    states=ncs.Grid([jnp.pi - 0.3, -1.5], [jnp.pi + 0.3, 1.5], [0.002, 0.01]),
    inputs=ncs.Grid([-4], [4], 0.5),
    spec=ncs.specs.stay(ncs.Box([jnp.pi - 0.26, -1], [jnp.pi + 0.26, 1])),
    network=ncs.Holds(1, 3),
    initial=ncs.Box([jnp.pi, 0], [jnp.pi, 0]),
)
