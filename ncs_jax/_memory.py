"""Refuse work that will not fit in the host's memory, before it starts."""

import math
import os
from collections.abc import Mapping
from pathlib import Path

from ._display import size_text
from ._model import Grid, checks


class TooLarge(ValueError, MemoryError):
    """The work needs more memory than the budget allows."""


class Budget:
    def __init__(self, memory: float | None) -> None:
        self.given = memory is not None
        self.limit = available() if memory is None else checks.size("memory", memory, positive=True)

    def require(self, needs: Mapping[str, float], states: Grid, inputs: int) -> None:
        total = sum(needs.values())
        if total <= self.limit:
            return
        parts = ", ".join(f"{name} {size_text(size)}" for name, size in needs.items())
        finest = max(range(states.ndim), key=states.shape.__getitem__)
        raise TooLarge(
            f"states: {states.size:,} cells and {inputs:,} inputs need about {size_text(total)} of memory ({parts}), "
            f"but {'the budget is' if self.given else 'there is only'} {size_text(self.limit)}. Coarsen the grid: "
            f"make every step {(total / self.limit) ** (1 / states.ndim) * 1.05:.3g} times larger, or start with "
            f"axis {finest}, which has {states.shape[finest]:,} cells. Fewer inputs, a smaller n_max or "
            "solver=OnTheFly() also help; memory= sets the budget in bytes."
        )


def available(root: Path = Path("/")) -> float:
    """The bytes that this process can still take, within the limits of its container or batch job."""
    free = [_fields(root / "proc/meminfo").get("MemAvailable:", math.inf) * 1024]
    if free == [math.inf] and hasattr(os, "sysconf"):
        free = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers in ("", "memory"):  # version 2 or 1 of cgroups
            top = root / "sys/fs/cgroup" / controllers
            names = ("limit_in_bytes", "usage_in_bytes", "total_") if controllers else ("max", "current", "")
            free += [_room(top / group.relative_to("/"), *names) for group in (Path(path), *Path(path).parents)]
    return max(1.0, min(free))


def _room(group: Path, limit_name: str, used_name: str, prefix: str) -> float:
    limit, used = (_text(group / f"memory.{name}").strip() for name in (limit_name, used_name))
    if not limit.isdigit():
        return math.inf
    return int(limit) - int(used or 0) + _fields(group / "memory.stat").get(f"{prefix}inactive_file", 0)


def _fields(path: Path) -> dict[str, float]:
    return {words[0]: float(words[1]) for words in map(str.split, _text(path).splitlines()) if len(words) > 1}


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
