"""No solution: the disturbance outweighs every input. Read the diagnosis.

The parameters are ours.
"""

import ncs_jax as ncs

problem = ncs.Problem(
    ncs.Plant(lambda x, u: u, tau=0.1, disturbance=[1.05]),
    states=ncs.Grid([-1], [1], 0.01),
    inputs=ncs.Grid([-1], [1], 0.5),
    spec=ncs.specs.stay(ncs.Box([-1], [1])),
    network=ncs.Holds(1, 2),
)
