"""The error in H from the curved cells' misfit to the true surface. It is of first order, and so is measured."""

import numpy as np

from jscft.adapt.marking import Indicator
from jscft.core.types import CellNodes
from jscft.fem.element import Lagrange
from jscft.fem.sampling import values_at
from jscft.fem.space import Space, with_metric_of
from jscft.geometry.curving import lift_lattice
from jscft.solvers.solution import Solution
from jscft.theory.evaluation import evaluate
from jscft.theory.fields import Stacked
from jscft.theory.problem import Problem, external_signs, with_external

_EXTRA_DEGREES = 2  # on a smooth surface, only every second degree improves the area
_ROUNDING = 1e-13  # of a node's position, relative to the surface's size


def surface_error(solution: Solution) -> Indicator:
    """The change of H when the metric is that of cells of a higher degree, shared out by each cell's change of area.

    A space may have curved cells but no surface, as after `moved`. It is compared with cells of a lower degree, which
    overstates the error.
    """
    space = solution.space.on_host()
    shape, nodes = _other_cells(space)
    own_nodes = space.element.values(shape.nodes) @ space.cell_nodes
    if np.abs(nodes - own_nodes).max() <= _ROUNDING * np.abs(space.nodes).max():
        return np.zeros(len(nodes))
    other = with_metric_of(solution.space, shape, nodes)
    problem = with_external(
        solution.problem.with_space(other), _external_on(solution.problem, shape, nodes)
    )
    change = float(evaluate(problem, solution.fields).H) - float(solution.H)
    misfits = np.abs(np.asarray(other.weights) - space.weights).sum(axis=1) + 1e-300
    return abs(change) * misfits / misfits.sum()


def is_flat(space: Space) -> bool:
    """Whether every cell is the flat triangle between its corners."""
    nodes = np.asarray(space.cell_nodes)
    flat = space.element.nodes @ nodes[:, space.element.corners]
    return np.allclose(nodes, flat, rtol=0, atol=1e-9 * np.ptp(nodes))


def _external_on(problem: Problem, shape: Lagrange, nodes: CellNodes) -> Stacked | None:
    """The external field is a function of position, so it differs between the two surfaces too."""
    if problem.profile is None:
        return problem.external
    space = problem.space.on_host()
    here = space.element.rule_values @ space.cell_nodes
    there = shape.values(space.element.rule[0]) @ nodes
    change = space.project(
        np.nan_to_num(values_at(problem.profile, there) - values_at(problem.profile, here))
    )
    return np.asarray(problem.external) + external_signs(problem.mixture)[:, None] * change


def _other_cells(space: Space) -> tuple[Lagrange, CellNodes]:
    if space.mesh.surface is not None:
        shape = Lagrange(space.degree + _EXTRA_DEGREES)
        nodes, cell_nodes = lift_lattice(space.mesh, shape.degree)
        return shape, nodes[cell_nodes]
    lower = Lagrange(max(1, space.degree - 1))
    nodes = space.element.values(lower.nodes) @ space.cell_nodes
    return space.element, lower.values(space.element.nodes) @ nodes
