"""A car shuttles between two bays for ever, each command one sample late.

The map is from OmegaThreads (Khaled and Zamani).
"""

from math import pi

import ncs_jax as ncs
from ncs_jax.examples.vehicle import bicycle

bays = [ncs.Box([3.7, -0.2], [5.2, 1.3], axes=[0, 1]), ncs.Box([3.7, 3.7], [5.2, 5.2], axes=[0, 1])]

problem = ncs.Problem(
    ncs.Plant(bicycle, tau=0.3),
    states=ncs.Grid([0, 0, -pi], [5, 5, pi], 0.2, periodic=[2]),
    inputs=ncs.Grid([-1.6, -0.8], [1.6, 0.8], [0.8, 0.2]),
    spec=ncs.specs.patrol(bays, avoid=ncs.Box([1.5, 1.3], [5.5, 3.7], axes=[0, 1])),
    network=ncs.Holds(1, 1),
    initial=ncs.Box([2.4, 0.6, 0], [2.4, 0.6, 0]),
)
