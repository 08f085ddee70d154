"""A controller in the formats of other programs, described in docs/export.md."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import c, dtcontrol, scots

if TYPE_CHECKING:
    from ..controller import Controller

_WRITERS = {".c": c.write, ".scs": scots.write, ".csv": dtcontrol.write}


def export(controller: "Controller", path: str | os.PathLike[str]) -> dict[str, Any]:
    """Write the format that the suffix names, and say which files that made and how large they are."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path: got {type(path).__name__}. Give the name of a file, such as 'controller.c'.")
    target = Path(path)
    if target.suffix.lower() not in _WRITERS:
        raise ValueError(
            f"path: the suffix of {target.name!r} names no format. "
            "End it in .c (C with its header), .scs (SCOTS) or .csv (dtControl)."
        )
    files, figures = _WRITERS[target.suffix.lower()](controller, target)
    return {"files": [str(file) for file in files], "file_bytes": sum(file.stat().st_size for file in files)} | figures
