"""The paper's unicycle tours the four quadrants over a network.

Plant, grids and network are from Section 8 of Borri, Pola and Di Benedetto, "Integrated Symbolic Design of Unstable
Nonlinear Networked Control Systems". The paper prints no waypoints; this tour is ours.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

import ncs_jax as ncs


def unicycle(x: Array, u: Array) -> Array:
    return jnp.array([u[0] * jnp.cos(x[2]), u[0] * jnp.sin(x[2]), u[1]])


angle = np.linspace(0, 2 * np.pi, 101)
tour = 0.8 * np.sin(angle / 2)[:, None] * np.c_[np.cos(angle), np.sin(angle)]

problem = ncs.Problem(
    ncs.Plant(unicycle, tau=0.2),
    states=ncs.Grid([-1, -1, -np.pi], [0.98, 0.98, np.pi], 0.02, periodic=[2]),
    inputs=ncs.Grid([-1, -1], [0.75, 0.75], 0.25),
    spec=ncs.specs.track(tour, epsilon=0.15, axes=[0, 1]),
    network=ncs.Network(bandwidth=1000, compute=(0.001, 0.01), access=0.05, delay=(0.02, 0.1)),
    initial=ncs.Box([0, 0, 0], [0, 0, 0]),
)
