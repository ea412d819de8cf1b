"""The warning that is printed on the picture of a solution that has not converged."""

import numpy as np

from jscft.solvers.solution import Solution
from jscft.solvers.status import Status

# With any other status the residual may well be small, and would mislead.
_TOLD_BY_RESIDUAL = (Status.RUNNING, Status.OUT_OF_EVALUATIONS, Status.DIVERGED)


def convergence_note(solution: Solution) -> str:
    """What a picture of this solution must admit; empty if it has converged."""
    if solution.converged:
        return ""
    status = Status(int(solution.status))
    if status not in _TOLD_BY_RESIDUAL:
        return f"not converged: {status.words}"
    residual = float(solution.residual)
    if not np.isfinite(residual):
        return "not converged: the run diverged"
    return f"not converged: residual {residual:.1e}"
