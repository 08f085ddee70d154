"""What a user states: checked, immutable data."""

from .automaton import Automaton
from .grid import Grid
from .network import Holds, Network
from .plant import Plant
from .problem import Problem
from .regions import Box, Region, Sublevel

__all__ = ["Automaton", "Box", "Grid", "Holds", "Network", "Plant", "Problem", "Region", "Sublevel"]
