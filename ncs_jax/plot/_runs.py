"""Pictures of simulated runs."""

from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes

from .._model import checks
from .._simulate.loop import Simulation
from ._scene import draw_scene
from ._view import BLUE, DARK, GREEN, GREY, ORANGE, RED, SKY, View, canvas, cropped, legend, line_style

_MOST_RUNS = 20  # drawn by default
_WIDE = (7, 2.8)  # inches, for a picture over time
_TIME = "time (s)"

# kind of event: (label, colour)
_EVENTS = {
    "access": ("wait for access", GREY),
    "send": ("send", BLUE),
    "lost": ("lost", RED),
    "delay": ("in transit", SKY),
    "compute": ("compute", GREEN),
    "hold": ("wait for refresh", ORANGE),
}


def trajectories(simulation: Simulation, *, runs: Any = None, axes: Any = None, ax: Axes | None = None) -> Axes:
    """Runs in the plane of two `axes`, or one axis over time, with targets, obstacles and the tube.

    `runs` are the numbers of those to draw. By default there are up to 20, failed ones first.
    """
    _check(simulation)
    view, met = View.of(simulation.problem.states, axes), simulation.met
    chosen = (
        np.argsort(met, kind="stable")[:_MOST_RUNS] if runs is None else checks.indices("runs", runs, len(met), "run")
    )
    ax = _backdrop(simulation, view, ax)
    for run in chosen:
        times, path = _path(simulation, run)
        style: dict[str, Any] = {"color": BLUE} if met[run] else {"color": RED, "linestyle": "--"}
        label = "run" if met[run] else "failed run"
        ax.plot(*view.line(path, times).T[-2:], linewidth=1, alpha=0.8, label=label, **style)
        points = np.c_[times, view.wrapped(path)][:, -2:]
        ax.plot(*points[0], "o", color=DARK, markerfacecolor="white", markersize=4, zorder=3, label="start")
        if not met[run]:
            ax.plot(*points[-1], "x", color=RED, zorder=3)
    legend(ax)
    return ax


def states(simulation: Simulation, *, run: int = 0, axes: Any = None, ax: Axes | None = None) -> Axes:
    """The state of one run over time, with the refreshes marked. Periodic axes are not wrapped."""
    run, ax = _one_run(simulation, run), canvas(ax, _WIDE)
    return _signals(ax, simulation, run, simulation.states[run], axes, "x", ylabel="state", drawstyle="default")


def inputs(simulation: Simulation, *, run: int = 0, axes: Any = None, ax: Axes | None = None) -> Axes:
    """The input that drives the plant in one run over time, with the refreshes marked."""
    run, ax = _one_run(simulation, run), canvas(ax, _WIDE)
    held = simulation.inputs[run].copy()
    last = len(_path(simulation, run)[0]) - 1
    held[last] = held[last - 1]  # so that the last step has its width
    return _signals(ax, simulation, run, held, axes, "u", ylabel="input", drawstyle="steps-post")


def timeline(simulation: Simulation, *, run: int = 0, rounds: int = 6, ax: Axes | None = None) -> Axes:
    """What the network did in the first `rounds` rounds of one run, a row for each kind of event."""
    run, rounds, ax = _one_run(simulation, run), checks.whole("rounds", rounds, 1), canvas(ax, _WIDE)
    ends = [event.end for event in simulation.events[run] if event.kind == "hold"][:rounds]
    end = ends[-1] if ends else simulation.problem.plant.tau
    events = [event for event in simulation.events[run] if event.start < end]
    kinds = [kind for kind in _EVENTS if any(event.kind == kind for event in events)]
    for row, kind in enumerate(kinds):
        bars = [(event.start, event.end - event.start) for event in events if event.kind == kind]
        ax.broken_barh(bars, (row - 0.35, 0.7), color=_EVENTS[kind][1], linewidth=0.5, zorder=2)
    times, across = simulation.times, ax.get_xaxis_transform()
    ax.vlines(times[times <= end], 0, 1, GREY, ":", label="sample", transform=across, linewidth=0.6, zorder=1)
    ax.vlines([0, *ends], 0, 1, DARK, label="refresh", transform=across, linewidth=1)
    ax.set_yticks(range(len(kinds)), [_EVENTS[kind][0] for kind in kinds])
    ax.set(xlabel=_TIME, ylabel="event", ylim=(max(len(kinds), 1) - 0.5, -0.5))
    legend(ax)
    return ax


def animate(simulation: Simulation, *, run: int = 0, axes: Any = None, ax: Axes | None = None) -> FuncAnimation:
    """One run, a frame per sample, beside the last state that the controller saw. Use `.save` or `.to_jshtml`."""
    run = _one_run(simulation, run)
    view, (times, path) = View.of(simulation.problem.states, axes), _path(simulation, run)
    ax, points = _backdrop(simulation, view, ax), np.c_[times, view.wrapped(path)][:, -2:]
    measured = np.maximum.accumulate(np.arange(len(times)) * simulation.refreshes[run, : len(times)])
    (trail,) = ax.plot([], [], color=BLUE, linewidth=1)
    (seen,) = ax.plot([], [], "s", color=DARK, markerfacecolor="white", label="at last refresh")
    (state,) = ax.plot([], [], "o", color=BLUE, label="state")
    clock = ax.text(0.02, 0.97, "", transform=ax.transAxes, va="top", backgroundcolor="white")
    legend(ax)

    def frame(sample: int) -> list[Any]:
        trail.set_data(*view.line(path[: sample + 1], times[: sample + 1]).T[-2:])
        seen.set_data(*points[measured[sample], :, None])
        state.set_data(*points[sample, :, None])
        clock.set_text(f"t = {times[sample]:g} s")
        return [trail, seen, state, clock]

    milliseconds = float(np.clip(1000 * simulation.problem.plant.tau, 20, 200))
    return FuncAnimation(ax.get_figure(), frame, len(times), interval=milliseconds)  # type: ignore[arg-type]


def _check(simulation: Any) -> None:
    checks.instance("simulation", simulation, Simulation, "Give what simulate(problem, controller) returns.")


def _one_run(simulation: Simulation, run: Any) -> int:
    _check(simulation)
    return checks.indices("run", checks.whole("run", run), len(simulation.faults), "run")[0]


def _path(simulation: Simulation, run: int) -> tuple[np.ndarray, np.ndarray]:
    """The times and states of a run until it ended."""
    going = np.isfinite(simulation.states[run]).all(axis=1)
    return simulation.times[going], simulation.states[run, going]


def _backdrop(simulation: Simulation, view: View, ax: Axes | None) -> Axes:
    ax, problem = canvas(ax), simulation.problem
    visited, spans = view.wrapped(simulation.states[np.isfinite(simulation.states).all(axis=2)]), []
    for number, values in zip(view.axes, visited.T, strict=True):
        axis = view.grid._axes[number]
        lo, hi = cropped(axis.locate(values), axis.cells)
        spans.append((axis.edge(lo), axis.edge(hi)))
    if len(view.axes) == 1:
        duration = max(simulation.times[-1], problem.plant.tau)
        ax.set(xlim=(0, duration), ylim=spans[0], xlabel=_TIME, ylabel=f"x[{view.axes[0]}]")
    else:
        ax.set(xlim=spans[0], ylim=spans[1])
        view.label(ax)
    draw_scene(ax, problem, view, upright=len(view.axes) == 1)
    return ax


def _signals(
    ax: Axes, simulation: Simulation, run: int, values: np.ndarray, axes: Any, letter: str,
    *, ylabel: str, drawstyle: str,
) -> Axes:  # fmt: skip
    count = values.shape[1]
    for axis in range(count) if axes is None else checks.indices("axes", axes, count, "axis"):
        ax.plot(simulation.times, values[:, axis], drawstyle=drawstyle, label=f"{letter}[{axis}]", **line_style(axis))
    refreshes = simulation.times[simulation.refreshes[run]]
    ax.plot(refreshes, 0 * refreshes + 0.02, "|", color=DARK, transform=ax.get_xaxis_transform(), label="refresh")
    ax.margins(x=0.01, y=0.12)
    ax.set(xlabel=_TIME, ylabel=ylabel)
    legend(ax)
    return ax
