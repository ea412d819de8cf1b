"""The error in H from sampling an external field V at the nodes, which replaces it by its interpolant IV."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jscft.adapt.errors.mesh import shortest_wave_squared
from jscft.adapt.marking import Indicator
from jscft.solvers.solution import Solution
from jscft.theory.evaluation import evaluate
from jscft.theory.problem import external_signs, with_external
from jscft.theory.resolution import missed_external


class ExternalError(NamedTuple):
    """What sampling does to H at fixed fields."""

    total: float
    indicator: Indicator  # without the cancellation between cells, so it sums to `total` or more
    bound: (
        float  # on the error once the fields have answered too, since densities lie between 0 and 1
    )
    projected: Solution  # the same fields, evaluated with the L² projection of V in place of IV


def external_error(solution: Solution) -> ExternalError:
    """Zero unless the field was given as a function: values at the nodes are the field itself."""
    problem, space = solution.problem, solution.space.on_host()
    areas = space.weights.sum(axis=1)
    if problem.profile is None:
        return ExternalError(0.0, 0 * areas, 0.0, solution)
    signs, (loads, sizes) = external_signs(problem.mixture), missed_external(problem)
    bound = float(2 * sizes.sum() / space.area)

    # The part of V − IV that the space can hold is put into the problem, and its effect is measured.
    held = space.solve(space.mass, space.mass_factor, space.assemble(loads))
    problem = with_external(problem, np.asarray(problem.external) + signs[:, None] * held)
    projected = replace(solution, problem=problem, state=evaluate(problem, solution.fields))
    # The rest is shorter than the cells' shortest wave, and acts only through the densities' response to it.
    solvents = max((float(solvent.size) for solvent in problem.mixture.solvents), default=0.0)
    response = 2 / shortest_wave_squared(space) + solvents
    beyond = np.minimum(response * sizes**2 / (2 * areas), sizes) / space.area
    total = float(np.fmin(abs(float(projected.H) - float(solution.H)) + beyond.sum(), bound))

    energies = (loads * (signs @ np.asarray(solution.densities))[space.cell_dofs]).sum(
        axis=1
    ) / space.area
    indicator = np.abs(energies) + beyond
    return ExternalError(
        total, indicator * max(1, total / (indicator.sum() + 1e-300)), bound, projected
    )
