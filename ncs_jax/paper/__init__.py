"""The objects of Borri, Pola and Di Benedetto, "Integrated Symbolic Design of Unstable Nonlinear Networked Control
Systems", as the paper defines them. docs/paper.md maps each to its section. Its Section 7 is `ncs_jax.OnTheFly`.
"""

from ._certificate import Certificate, certify
from ._conditions import check_parameters
from ._control import robust_controller
from ._relations import compose, simulation
from ._sampled import Burst, SampledModel
from ._specification import specification
from ._symbolic import estimate, symbolic_model
from ._systems import System

__all__ = [
    "Burst",
    "Certificate",
    "SampledModel",
    "System",
    "certify",
    "check_parameters",
    "compose",
    "estimate",
    "robust_controller",
    "simulation",
    "specification",
    "symbolic_model",
]
