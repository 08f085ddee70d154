"""The controller: run-time, file format and exports. It needs numpy alone."""

from .controller import Controller
from .run import OutsideDomain, Run

__all__ = ["Controller", "OutsideDomain", "Run"]
