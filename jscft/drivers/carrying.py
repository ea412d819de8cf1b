"""A solution as the start of another problem."""

import numpy as np
from jaxtyping import Float

from jscft.core.errors import InputError
from jscft.fem.locate import interpolate
from jscft.fem.space import Space
from jscft.solvers.solution import Solution
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem


def carry_over(solution: Solution, problem: Problem) -> Fields:
    """The solution's fields on another mesh, degree or size of the surface, scaled to the problem's χN."""
    before, after = solution.problem.mixture, problem.mixture
    if before.monomers != after.monomers:
        raise InputError(
            f"The earlier result has the monomers {', '.join(before.monomers)}, and this problem "
            f"{', '.join(after.monomers)}. Start from a result with the same monomers."
        )
    source, target = solution.space.on_host(), problem.space.on_host()
    (centre, spread), (new_centre, new_spread) = _moments(source), _moments(target)
    extended = np.minimum(spread, new_spread) > 1e-9 * spread.max()
    points = centre + (target.nodes - new_centre) * np.divide(
        spread, new_spread, out=np.ones(3), where=extended
    )
    values = solution.fields.on_host().stacked()
    if points.shape != source.nodes.shape or not np.allclose(
        points, source.nodes, rtol=0, atol=1e-10
    ):
        values = interpolate(source, values, points)
    old, new = (np.linalg.norm(np.asarray(mixture.chi_n)) for mixture in (before, after))
    return Fields.unstack(values * (new / old if old > 0 else 1))


def _moments(space: Space) -> tuple[Float[np.ndarray, "3"], Float[np.ndarray, "3"]]:
    """The surface's centre, and its standard deviation along each axis."""
    centre = np.array([space.mean(axis) for axis in space.nodes.T])
    return centre, np.sqrt(
        np.abs([space.mean_product(axis, axis) for axis in (space.nodes - centre).T])
    )
