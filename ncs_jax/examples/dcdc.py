"""A switched boost converter keeps its current and voltage in range, with no network.

Parameters are those of the dcdc example of SCOTS (Rungger and Zamani).
"""

import jax.numpy as jnp
from jax import Array

import ncs_jax as ncs


def boost_converter(x: Array, u: Array) -> Array:
    xc, xl, rc, rl, ro, vs = 70, 3, 0.005, 0.05, 1, 1
    k = jnp.where(u[0] == 1, 0.0, ro / (ro + rc))
    return jnp.array([(vs - (rl + k * rc) * x[0] - k * x[1] / 5) / xl, (5 * k * x[0] - x[1] / (ro + rc)) / xc])


problem = ncs.Problem(
    ncs.Plant(boost_converter, tau=0.5),
    states=ncs.Grid([1.15, 5.45], [1.55, 5.85], 0.0005),
    inputs=[[1], [2]],
    spec=ncs.specs.stay(ncs.Box([1.15, 5.45], [1.55, 5.85])),
)
