"""Three tanks follow a filling plan on a grid of ten billion cells. Solve it on the fly.

The parameters are ours. The full game would need terabytes, of which `solver=OnTheFly()` visits little.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

import ncs_jax as ncs


def cascade(x: Array, u: Array) -> Array:
    """A pump feeds the top tank, and each tank drains into the next."""
    outflow = 0.5 * jnp.sqrt(x)
    return jnp.array([u[0], outflow[0], outflow[1]]) - outflow


levels = np.linspace(1.0, 1.3, 61)

problem = ncs.Problem(
    ncs.Plant(cascade, tau=0.5),
    states=ncs.Grid([0.1] * 3, [11] * 3, 0.005),
    inputs=ncs.Grid([0], [1], 0.05),
    spec=ncs.specs.track(np.c_[levels, levels], epsilon=0.1, axes=[0, 1]),
    network=ncs.Holds(1, 2),
    initial=ncs.Box([1, 1, 1], [1, 1, 1]),
    initial_input=[0.5],
)
