"""The default update."""

from jscft.solvers.anderson import Anderson


class Auto(Anderson):
    """Preconditioned Anderson mixing."""
