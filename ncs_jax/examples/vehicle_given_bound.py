"""The maze again, with a growth bound derived by hand.

The bound is that of the vehicle example of SCOTS (Rungger and Zamani).
"""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

import ncs_jax as ncs
from ncs_jax.examples import vehicle


def growth_bound(r: Array, x: Array, u: Array) -> Array:
    spread = 0.3 * r[2] * jnp.abs(u[0]) * jnp.sqrt(jnp.tan(u[1]) ** 2 / 4 + 1)
    return jnp.array([r[0] + spread, r[1] + spread, r[2]])


problem = replace(vehicle.problem, plant=ncs.Plant(vehicle.bicycle, tau=0.3, growth_bound=growth_bound))
