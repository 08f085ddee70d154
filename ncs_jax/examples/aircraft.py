"""An airliner lands under disturbance and measurement error: 8 million cells.

Parameters are those of the aircraft example of SCOTS (Rungger and Zamani).
"""

import jax.numpy as jnp
from jax import Array

import ncs_jax as ncs

degree = jnp.pi / 180


def aircraft(x: Array, u: Array) -> Array:
    """x is speed, path angle and altitude; u is thrust and angle of attack."""
    mass, lift = 60000.0, 1.25 + 4.2 * u[1]
    along = u[0] * jnp.cos(u[1]) - (2.7 + 3.08 * lift**2) * x[0] ** 2 - 9.81 * mass * jnp.sin(x[1])
    across = u[0] * jnp.sin(u[1]) + 68.6 * lift * x[0] ** 2 - 9.81 * mass * jnp.cos(x[1])
    return jnp.array([along / mass, across / (mass * x[0]), x[0] * jnp.sin(x[1])])


runway = ncs.Box([63, -3 * degree, 0], [75, 0, 2.5])
gently = ncs.Sublevel(lambda x: -0.91 - x[0] * jnp.sin(x[1]))

problem = ncs.Problem(
    ncs.Plant(aircraft, 0.25, disturbance=[0.108, 0.002, 0], measurement_error=[0.0125, 0.0025 * degree, 0.05]),
    states=ncs.Grid([58, -3 * degree, 0], [83, 0, 56], [25 / 362, 3 * degree / 66, 56 / 334]),
    inputs=ncs.Grid([0, 0], [32000, 8 * degree], [32000, 9 / 8 * degree]),
    spec=ncs.specs.reach(runway & gently),
)
