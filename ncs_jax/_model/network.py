"""The network that closes the loop, and the hold counts that follow from it."""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from . import checks
from .checks import decimal


@dataclass(frozen=True)
class Holds:
    """A round lasts `n_min` to `n_max` samples. With `lag` its command acts in the next round; without, at once."""

    n_min: int
    n_max: int
    lag: bool = True

    def __post_init__(self) -> None:
        n_min, n_max = checks.whole("Holds n_min", self.n_min, 1), checks.whole("Holds n_max", self.n_max, 1)
        if n_min > n_max:
            raise ValueError(f"Holds: n_min = {n_min} exceeds n_max = {n_max}. Swap them.")
        if not isinstance(self.lag, bool | np.bool_):
            raise TypeError(f"Holds lag: got {self.lag!r}. Give True or False.")
        checks.settle(self, n_min=n_min, n_max=n_max, lag=bool(self.lag))

    def __str__(self) -> str:
        return f"N = {self.n_min}..{self.n_max}, " + ("a command acts one round late" if self.lag else "no lag")


@dataclass(frozen=True)
class Network:
    """A link from sensor to controller and back. `bandwidth` is in bits per second and the rest in seconds.

    `compute` and `delay` (one way) are `(least, most)`, or one number if constant. `access` is the longest wait for
    the channel, and `dropouts` the most consecutive losses on a link.
    """

    bandwidth: float
    compute: tuple[float, float] = (0, 0)
    access: float = 0
    delay: tuple[float, float] = (0, 0)
    dropouts: int = 0

    def __post_init__(self) -> None:
        checks.settle(
            self,
            bandwidth=checks.size("Network bandwidth", self.bandwidth, positive=True),
            compute=_span("Network compute", self.compute),
            access=checks.size("Network access", self.access),
            delay=_span("Network delay", self.delay),
            dropouts=checks.whole("Network dropouts", self.dropouts),
        )


def _span(name: str, value: Any) -> tuple[float, float]:
    given = checks.sizes(name, value)
    if given.shape not in ((), (2,)):
        raise ValueError(f"{name}: got {given.size} values. Give (least, most) in seconds, or one number.")
    least, most = np.broadcast_to(given, 2).tolist()
    if least > most:
        raise ValueError(f"{name}: the least time {least:g} exceeds the most, {most:g}. Swap them.")
    return least, most


class Timing(NamedTuple):
    """One round trip, in exact seconds."""

    send_state: Fraction  # a cell and its timestamp
    send_command: Fraction
    least: Fraction
    most: Fraction
    holds: Holds


def timing(network: Network, tau: float, cells: int, inputs: int) -> Timing:
    """The timestamp must tell the hold counts apart, and sending it may add one. Take the fewest bits that do."""
    for stamp in itertools.count():
        up = ((cells - 1).bit_length() + stamp) / decimal(network.bandwidth)
        down = (inputs - 1).bit_length() / decimal(network.bandwidth)
        least = up + down + decimal(network.compute[0]) + 2 * decimal(network.delay[0])
        attempt = up + down + 2 * decimal(network.delay[1])
        most = decimal(network.compute[1]) + 2 * decimal(network.access) + (1 + network.dropouts) * attempt
        n_min, n_max = (max(1, math.ceil(time / decimal(tau))) for time in (least, most))
        if n_max - n_min < 2**stamp:
            break
    return Timing(up, down, least, most, Holds(n_min, n_max))
