"""A weak motor swings a pendulum up and keeps it there, over a network.

The parameters are ours. The target crosses the seam of the periodic axis.
"""

from math import pi

import ncs_jax as ncs
from ncs_jax.examples.balance import pendulum

problem = ncs.Problem(
    ncs.Plant(pendulum, tau=0.05),
    states=ncs.Grid([-pi, -7], [pi, 7], [0.01, 0.025], periodic=[0]),
    inputs=ncs.Grid([-4], [4], 1.0),
    spec=ncs.specs.reach_and_stay(ncs.Box([pi - 0.26, -1], [pi + 0.26, 1])),
    network=ncs.Holds(1, 2),
    initial=ncs.Box([0, 0], [0, 0]),
)
