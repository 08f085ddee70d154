"""Find the PROBLEM that the command line names."""

import runpy
import sys
import traceback
from pathlib import Path

from .. import examples
from .._model import Problem


def load_problem(name: str) -> Problem:
    if name in examples.names():
        return examples.load(name)
    file, _, variable = name.rpartition(":") if not name.endswith(".py") else (name, "", "problem")
    if not file.endswith(".py"):
        raise ValueError(
            f"PROBLEM: {name!r} is neither an example ({', '.join(examples.names())}) nor file.py[:variable]."
        )
    path = Path(file).resolve()
    if not path.is_file():
        raise ValueError(f"PROBLEM: there is no file {file}. Check the path.")
    sys.path.insert(0, str(path.parent))  # as `python file.py` does, so that it can import its neighbours
    try:
        found = runpy.run_path(str(path), run_name=path.stem)
    except (Exception, SystemExit) as error:
        raise ValueError(_in_their_terms(error, path, file)) from None
    if not isinstance(found.get(variable), Problem):
        others = [key for key, value in found.items() if isinstance(value, Problem)]
        what = (
            f"{variable} is a {type(found[variable]).__name__}"
            if variable in found
            else f"it does not define {variable}"
        )
        remedy = f"Try {file}:{others[0]}." if others else f"Add {variable} = ncs.Problem(...)."
        raise ValueError(f"{file}: {what}, and a Problem is needed. {remedy}")
    return found[variable]


def _in_their_terms(error: BaseException, path: Path, file: str) -> str:
    """The user's line and the error, without our stack."""
    if isinstance(error, SyntaxError) and error.lineno:
        where = file if error.filename == str(path) else error.filename
        return f"{where}, line {error.lineno}: SyntaxError: {error.msg}\n    {(error.text or '').strip()}"
    text = f"{type(error).__name__}: {error}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if frame.filename == str(path):
            return f"{file}, line {frame.lineno}: {text}\n    {frame.line}"
    return f"{file}: {text}"
