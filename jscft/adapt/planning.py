"""From an estimate to the next mesh."""

from typing import NamedTuple

import numpy as np

from jscft.adapt.estimators import Estimate
from jscft.adapt.marking import Levels, Marker
from jscft.geometry.mesh import Mesh
from jscft.geometry.refinement.refine import depth, families, refine

_RELUCTANCE = 16.0  # a cell is coarsened only if it would be with this many times its error

# The marker's target is sought by bisection in its logarithm, between these multiples of the goal.
_LOG2_LOWEST_TARGET = -60
_LOG2_HIGHEST_TARGET = 10
_BISECTIONS = 24


class Plan(NamedTuple):
    """The next mesh, and whether the limit on the unknowns kept it coarser than was wanted."""

    mesh: Mesh
    is_capped: bool


def next_mesh(
    mesh: Mesh, degree: int, estimate: Estimate, marker: Marker, goal: float, max_dofs: int
) -> Plan:
    """The mesh that is predicted to have the error `goal`, or the finest under `max_dofs`."""

    def refined_within_limit(levels: Levels, classic: bool) -> Mesh | None:
        # A mesh that is far too large is not even built.
        if _fewest_new_dofs(levels, degree) > max_dofs:
            return None
        finer = refine(mesh, levels, classic=classic)
        return finer if count_dofs(finer, degree) <= max_dofs else None

    if not estimate.indicates_errors:  # the paper's method, which has no goal to relax
        finer = refined_within_limit(marker.mark(estimate.indicator), classic=True)
        return Plan(mesh, is_capped=True) if finer is None else Plan(finer, is_capped=False)

    is_capped = False
    while True:
        finer = refined_within_limit(_levels_for(goal, mesh, estimate, marker), classic=False)
        if finer is not None:
            return Plan(finer, is_capped)
        is_capped = True
        goal *= 2
        if goal > estimate.error:
            return Plan(mesh, is_capped)


def count_dofs(mesh: Mesh, degree: int) -> int:
    """The unknowns of a space of this degree on the mesh, without building it."""
    inside_an_edge = degree - 1
    inside_a_cell = (degree - 1) * (degree - 2) // 2
    return len(mesh.vertices) + inside_an_edge * len(mesh.edges) + inside_a_cell * len(mesh.cells)


def _fewest_new_dofs(levels: Levels, degree: int) -> float:
    """A low guess at the unknowns in the refined cells: half of the usual p²/2 for each cell."""
    new_cells = (4.0 ** levels[levels > 0]).sum()
    return new_cells * degree**2 / 4


def _levels_for(goal: float, mesh: Mesh, estimate: Estimate, marker: Marker) -> Levels:
    """The marker's levels at the largest target for which the predicted error meets the goal."""
    indicator, order = estimate.indicator, estimate.order
    assert order is not None
    family = families(mesh)
    cell_errors = indicator / np.bincount(family)[family]  # green cells share one indicator
    back_to_first_mesh = -depth(mesh)
    # A cell's own error falls faster than its region's, by the four children that share it.
    rate = order + 2

    def levels_at(log_target: float) -> Levels:
        levels = marker.mark(indicator, 2**log_target, rate)
        reluctant = marker.mark(_RELUCTANCE * indicator, 2**log_target, rate)
        levels = np.where(levels < 0, np.minimum(reluctant, 0), levels)
        return np.maximum(levels, back_to_first_mesh)

    low = np.log2(goal) + _LOG2_LOWEST_TARGET
    high = np.log2(goal) + _LOG2_HIGHEST_TARGET
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        predicted_error = cell_errors @ 2.0 ** (-order * levels_at(middle))
        if predicted_error <= goal:
            low = middle
        else:
            high = middle
    return levels_at(low)
