"""An independent check of a controller. Of the solvers it knows only the layout of a Policy."""

from .verdict import verify

__all__ = ["verify"]
