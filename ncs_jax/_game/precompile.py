"""The first solve on a machine compiles the kernels. Numba does that on one core, so a second process takes half.

That process only fills the disk cache. If it fails, this one compiles everything itself.
"""

import contextlib
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np

from . import worklist


@cache
def begin() -> subprocess.Popen[bytes] | None:
    stats = getattr(worklist.publish, "stats", None)
    with contextlib.suppress(OSError):
        if stats is None or stats.cache_path is None or getattr(sys, "frozen", False) or not sys.executable:
            return None
        written = Path(worklist.__file__).stat().st_mtime
        indexes = Path(stats.cache_path).glob("worklist.publish-*.py{}{}.nbi".format(*sys.version_info))
        if not any(index.stat().st_mtime >= written for index in indexes):
            environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])}
            quiet = subprocess.DEVNULL
            command = [sys.executable, "-P", "-m", __name__]
            return subprocess.Popen(command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet)
    return None


def finish() -> None:
    if (process := begin()) is not None and process.returncode is None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(60)
        process.kill()


def _compile_the_later_kernels() -> None:
    """Go through the motions on a game of one cell, skipping the kernels that the first process needs first."""
    from . import precompile, stage
    from .game import Game
    from .rules import Rules
    from .solve import Solution

    vars(precompile)["begin"] = lambda: None
    vars(worklist)["_hulls"] = vars(worklist)["_connect"] = lambda *_: None
    vars(stage)["play"] = lambda moves, board, *_: board.pool.fill(1)
    rules, windows = Rules(2, [(0, 1), (1, 1)], [0], [], []), [(np.zeros(1, np.int64), np.ones(1, np.int64))] * 2
    offsets = np.zeros((1, 1, 1, 2, 1, 1), np.int8)
    Solution(Game((1,), (), offsets, lambda _: (0, 0), (), 1, 1, True, 0, rules, windows, lambda _: np.ones(1, bool)))


if __name__ == "__main__":
    _compile_the_later_kernels()
