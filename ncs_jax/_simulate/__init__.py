"""Closed-loop runs over the simulated network."""

from .loop import Simulation, simulate

__all__ = ["Simulation", "simulate"]
