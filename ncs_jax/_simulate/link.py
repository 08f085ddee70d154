"""The network, event by event."""

import math
from typing import NamedTuple

import numpy as np

from .._model import Network, Problem
from .._model.network import timing

PATTERNS = ("random", "shortest", "longest", "alternating")


class Event(NamedTuple):
    kind: str  # "access", "send", "lost", "delay", "compute" or "hold" (the wait for the next sample)
    start: float  # seconds
    end: float


class Link:
    def __init__(self, problem: Problem, pattern: str, rng: np.random.Generator) -> None:
        self.network, self.holds, self.tau = problem.network, problem.holds, problem.plant.tau
        self.pattern, self.rng = pattern, rng
        if isinstance(self.network, Network):
            times = timing(self.network, self.tau, problem.states.size, len(problem._rows))
            self.sending = float(times.send_state), float(times.send_command)

    def round(self, number: int, sample: int, events: list[Event]) -> int:
        """Play round `number`, which begins at `sample`. Appends its events and returns its hold count."""
        extreme = {"shortest": 0, "longest": 1, "alternating": number % 2}.get(self.pattern)
        network, now = self.network, sample * self.tau

        def draw(least: float, most: float) -> float:
            return least + (most - least) * self.rng.random() if extreme is None else (least, most)[extreme]

        def count(least: int, most: int) -> int:
            return int(self.rng.integers(least, most + 1)) if extreme is None else (least, most)[extreme]

        if isinstance(network, Network):
            phases = []
            for send, then in zip(self.sending, (draw(*network.compute), 0), strict=True):
                phases.append(("access", draw(0, network.access)))
                # The sender learns of a loss when the longest delay has passed, and sends again.
                phases += [("send", send), ("lost", network.delay[1])] * count(0, network.dropouts)
                phases += [("send", send), ("delay", draw(*network.delay)), ("compute", then)]
            held = max(1, math.ceil(math.fsum(seconds for _, seconds in phases) / self.tau * (1 - 1e-14)))
        else:
            phases, held = [], count(self.holds.n_min, self.holds.n_max)
        for kind, seconds in phases:
            if seconds:
                events.append(Event(kind, now, now := now + seconds))
        events.append(Event("hold", now, max(now, (sample + held) * self.tau)))
        return held
