"""Pictures of results and runs. Each function draws on `ax`, or on a new figure, and all but `animate` return it."""

from ._overview import save_overview as _save_overview  # noqa: F401  (for the command line)
from ._runs import animate, inputs, states, timeline, trajectories
from ._sets import time_to_goal, winning
from ._successors import successors

__all__ = ["animate", "inputs", "states", "successors", "time_to_goal", "timeline", "trajectories", "winning"]
