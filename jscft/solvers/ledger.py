"""The path from which app/running.py imports `appended`."""

from jscft.solvers.budget import appended

__all__ = ["appended"]
