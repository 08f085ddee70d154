"""The picture that the command line saves."""

import os
from pathlib import Path

from matplotlib.figure import Figure

from .._controller import Controller
from .._controller.file import replacing
from .._model import Problem
from .._simulate.loop import Simulation
from ._runs import trajectories
from ._sets import winning


def save_overview(
    path: str | os.PathLike[str], problem: Problem, controller: Controller, simulation: Simulation | None = None
) -> None:
    """The runs of a simulation or, without one, the winning cells. It needs no display."""
    figure, suffix = Figure(figsize=(6, 5.2), layout="constrained"), Path(path).suffix[1:].lower()
    if suffix not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"{path}: this suffix names no picture format. End the name in .png, .svg or .pdf.")
    if simulation is None:
        winning(problem, controller, ax=figure.subplots())
    else:
        trajectories(simulation, ax=figure.subplots())
    with replacing(path) as stream:
        figure.savefig(stream, format=suffix, dpi=150)
