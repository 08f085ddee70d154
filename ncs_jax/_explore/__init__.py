"""The on-the-fly solver: the paper's Algorithms 2 and 3, made sound.

It assumes that a state wins until it is shown not to, and follows one command from each state that it needs. A
state with no command left is bad for good, and whatever relied on it chooses again. When nothing is left to do, the
states in use are closed under their commands. No array has the size of the grid.
"""

from .explorer import Explorer

__all__ = ["Explorer"]
