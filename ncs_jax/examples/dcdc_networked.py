"""The boost converter, switched over a network that holds for one or two samples.

The plant is that of the dcdc example of SCOTS (Rungger and Zamani), sampled twice as often.
"""

from dataclasses import replace

import ncs_jax as ncs
from ncs_jax.examples import dcdc

problem = replace(dcdc.problem, plant=ncs.Plant(dcdc.boost_converter, tau=0.25), network=ncs.Holds(1, 2))
