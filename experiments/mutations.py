"""Show that the tests have teeth: break one part of the proof at a time, in a copy of the tree, and see them fail.

    python experiments/mutations.py [NAME ...]

It exits with 1 if a mutation survives. The tests that judge a mutation must pass without it, which is checked first.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Edit(NamedTuple):
    file: str  # in ncs_jax/
    old: str
    new: str


class Mutation(NamedTuple):
    edits: list[Edit]
    tests: str  # the file in tests/ that must notice


MUTATIONS = {
    # The series for a substep's transition matrix stops after its square term.
    "remainder": Mutation(
        [Edit("_enclosure/transition.py", "self.up(cube / (6 - 1.5 * norm))", "0 * cube")], "test_enclosure.py"
    ),
    # Interval rules round to nearest.
    "padding": Mutation(
        [Edit("_enclosure/interval.py", "self.xp, error * self.eps", "self.xp, 0 * self.eps")], "test_intervals.py"
    ),
    # The solver takes a command to act at once, and the controller is then run with lag.
    "lag": Mutation(
        [
            Edit("_pose.py", "holds.n_min, holds.n_max, holds.lag, self", "holds.n_min, holds.n_max, False, self"),
            Edit(
                "_pose.py", "            problem.holds,\n", "Holds(problem.holds.n_min, problem.holds.n_max, False),\n"
            ),
        ],
        "test_whole_problems.py",
    ),
    # The solver asks nothing of the longest round, unless it is the only one.
    "hold-count": Mutation(
        [
            Edit(
                "_game/stage.py",
                "slot >= self.game.n_min - 1 and",
                "self.game.n_min - 1 <= slot < max(self.game.n_min, self.game.n_max - 1) and",
            )
        ],
        "test_whole_problems.py",
    ),
    # The solver takes every region to hold at the samples inside a round.
    "unseen-samples": Mutation(
        [
            Edit("_game/rules.py", "if node in holding:", "if node in holding or node not in self.final:"),
            Edit("_game/routes.py", "checks[slot] = nodes", "pass"),
        ],
        "test_whole_problems.py",
    ),
}


def first_failure(edits: Sequence[Edit], tests: Sequence[str]) -> str | None:
    """Run the tests on an edited copy of the tree."""
    with tempfile.TemporaryDirectory() as folder:
        for name in ("ncs_jax", "tests"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy(ROOT / "pyproject.toml", folder)
        for file, old, new in edits:
            path = Path(folder, "ncs_jax", file)
            if (source := path.read_text("utf-8")).count(old) != 1:
                raise SystemExit(f"{file} no longer holds {old!r} exactly once. Bring MUTATIONS up to date.")
            path.write_text(source.replace(old, new), "utf-8")
        command = [sys.executable, "-m", "pytest", "-xq", "--tb=no", *(f"tests/{name}" for name in tests)]
        environment = os.environ | {"PYTHONPATH": folder, "COLUMNS": "200"}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    failure = re.search(r"^FAILED (.*)", done.stdout, re.MULTILINE)
    if done.returncode and not failure:
        raise SystemExit(f"The tests did not run:\n{done.stdout}{done.stderr}")
    return failure[1] if failure else None


def main(names: Sequence[str]) -> int:
    if unknown := set(names) - MUTATIONS.keys():
        raise SystemExit(f"There is no mutation {', '.join(unknown)}. Choose from {', '.join(MUTATIONS)}.")
    if failure := first_failure([], sorted({MUTATIONS[name].tests for name in names})):
        raise SystemExit(f"A test fails with no mutation: {failure}")
    survivors = 0
    for name in names:
        failure = first_failure(MUTATIONS[name].edits, [MUTATIONS[name].tests])
        print(f"{name}: {f'caught by {failure}' if failure else 'SURVIVED'}", flush=True)
        survivors += failure is None
    return int(survivors > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(MUTATIONS)))
