"""A car weaves past three walls while the delay varies.

The map is from SENSE (Khaled, Rungger and Zamani), here with a finer grid.
"""

from math import pi

import ncs_jax as ncs
from ncs_jax.examples.vehicle import bicycle

walls = (
    ncs.Box([1.2, 2.4], [1.4, 5], axes=[0, 1])
    | ncs.Box([2.8, 0], [3, 2.6], axes=[0, 1])
    | ncs.Box([4.4, 2.4], [4.6, 5], axes=[0, 1])
)

problem = ncs.Problem(
    ncs.Plant(bicycle, tau=0.3),
    states=ncs.Grid([0, 0, -pi], [6, 5, pi], 0.1, periodic=[2]),
    inputs=ncs.Grid([-1, -1], [1, 1], 0.3),
    spec=ncs.specs.reach(ncs.Box([4.8, 2.9], [6, 5], axes=[0, 1]), avoid=walls),
    network=ncs.Holds(1, 2),
    initial=ncs.Box([0.5, 0.5, 0.6], [0.5, 0.5, 0.6]),
)
