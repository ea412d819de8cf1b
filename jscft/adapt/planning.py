"""From an estimate to the next mesh."""

import numpy as np

from jscft.adapt.estimators import Estimate
from jscft.adapt.marking import Levels, Marker
from jscft.geometry.mesh import Mesh
from jscft.geometry.refinement.refine import depth, families, refine

_RELUCTANCE = 16.0  # a cell is coarsened only if it would be with this many times its error


def next_mesh(
    mesh: Mesh, degree: int, estimate: Estimate, marker: Marker, goal: float, max_dofs: int
) -> tuple[Mesh, bool]:
    """The mesh predicted to have the error `goal`, or the finest under `max_dofs`; and whether that cap acted."""
    capped = False
    while True:
        levels = _levels(mesh, estimate, marker, goal)
        if (4.0 ** levels[levels > 0]).sum() * degree**2 / 4 <= max_dofs:
            finer = refine(mesh, levels, classic=estimate.order is None)
            if count_dofs(finer, degree) <= max_dofs:
                return finer, capped
        capped, goal = True, 2 * goal
        if estimate.order is None or goal > estimate.error:
            return mesh, True


def count_dofs(mesh: Mesh, degree: int) -> int:
    return (
        len(mesh.vertices)
        + (degree - 1) * len(mesh.edges)
        + (degree - 1) * (degree - 2) // 2 * len(mesh.cells)
    )


def _levels(mesh: Mesh, estimate: Estimate, marker: Marker, goal: float) -> Levels:
    """The marks for the largest error a cell that is predicted to meet the goal."""
    indicator, order = estimate.indicator, estimate.order
    if order is None:
        return marker.mark(indicator)
    family, floor = families(mesh), -depth(mesh)
    errors = indicator / np.bincount(family)[family]

    def marks(log_target: float) -> Levels:
        # A cell's own error falls faster than its region's, by the four children that share it.
        levels, cautious = (
            marker.mark(times * indicator, 2**log_target, order + 2) for times in (1, _RELUCTANCE)
        )
        return np.maximum(np.where(levels < 0, np.minimum(cautious, 0), levels), floor)

    low, high = np.log2(goal) - 60, np.log2(goal) + 10
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if errors @ 2.0 ** (-order * marks(middle)) <= goal else (low, middle)
        )
    return marks(low)
