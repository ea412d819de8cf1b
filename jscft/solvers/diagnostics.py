"""Reasons to doubt a solution that converged."""

import numpy as np

from jscft.solvers.solution import Solution

_FLAT = 1e-3  # the range of every density in a melt that counts as uniform


def is_uniform(solution: Solution) -> bool:
    return bool(np.ptp(np.asarray(solution.densities), axis=1).max() < _FLAT)


def concerns(solution: Solution) -> list[str]:
    """Warnings for the user, as sentences."""
    if is_uniform(solution):
        return [
            "The result is the uniform melt. If you expected a pattern, raise χN, enlarge the surface "
            "(lengths are in Rg) or start from a stronger pattern."
        ]
    space, mixture = solution.space, solution.problem.mixture
    crossed = np.ptp(np.asarray(solution.densities)[:, np.asarray(space.cell_dofs)], axis=2).max(axis=0) > 0.2
    if solution.error_estimate is not None or not crossed.any():
        return []
    # Helfand and Tagami's width. Past this many widths a cell, the error in H nears 1e-3.
    width = 2 * np.mean(np.asarray(mixture.segment_lengths)) / np.sqrt(np.abs(np.asarray(mixture.chi_n)).max() + 1e-9)
    longest = width * max(0.15, 0.9 * (space.degree - 1) ** 0.75)
    size = float(np.quantile(space.mesh.edge_lengths[space.mesh.cell_edges[crossed]].mean(axis=1), 0.75))
    if size <= longest:
        return []
    # As a share, since a mesher's cells can be larger than the size asked of it.
    percent = min(5 * np.ceil(20 * (1 - longest / size) + 0.5), 95)
    return [
        f"The mesh is too coarse for the interface, which is about {width:.2g} Rg wide: cells there measure "
        f"{size:.2g} Rg. Lower the mesh size by {percent:.0f}%, raise the degree, or adapt the mesh."
    ]
