"""Whether a solution is the uniform melt, and what to tell a user who got that."""

import numpy as np

from jscft.solvers.solution import Solution
from jscft.solvers.stability import Stability
from jscft.theory.resolution import FLAT, external_varies


def is_uniform(solution: Solution) -> bool:
    """Whether no density varies over the surface.

    A melt in an external field that varies is never uniform, though it may look so.
    """
    largest_variation = np.ptp(np.asarray(solution.densities), axis=1).max()
    return bool(largest_variation < FLAT and not external_varies(solution.problem))


def uniform_melt_warning(stability: Stability) -> str:
    """Advice for a run that ended at the uniform melt, by whether that is a minimum."""
    if stability.verdict == "unstable":
        return (
            f"The result is the uniform melt, which is unstable here (its lowest curvature is "
            f"{stability.curvatures[0]:.1e}): a pattern has a lower free energy. "
            'Start from one, or from pattern = "random", with the default update.'
        )
    if stability.verdict == "undecided":
        return (
            "The result is the uniform melt, so near its spinodal that its stability is undecided. "
            "If you expected a pattern, start from a stronger one."
        )
    return (
        "The result is the uniform melt, which is stable to small changes. "
        "If you expected a pattern, raise χN, enlarge the surface (lengths are in Rg) "
        "or start from a stronger pattern."
    )
