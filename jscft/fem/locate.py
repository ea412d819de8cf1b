"""Finding points in curved cells, and evaluating a finite element function there. Plain NumPy."""

import numpy as np
from jaxtyping import ArrayLike, Float, Int
from scipy.sparse import csr_array

from jscft.core.errors import InputError
from jscft.fem.element import Barycentric, Lagrange
from jscft.fem.metric import inverse_metric
from jscft.fem.space import Space
from jscft.geometry.mesh import Points
from jscft.geometry.topology import cells_across

_BATCH = 2048  # points whose tables of shape functions fit in the cache
_MAX_NEWTON_STEPS = 8
_MAX_WALK = 12


def interpolate(
    space: Space, values: Float[ArrayLike, "*batch dofs"], points: Float[ArrayLike, "points 3"]
) -> Float[np.ndarray, "*batch points"]:
    """The function with these nodal values, at the places on the curved mesh nearest to the points."""
    values = np.asarray(values)
    if values.shape[-1:] != (space.dofs,):
        raise InputError(
            f"The values have shape {values.shape}, but the space has {space.dofs} unknowns. "
            "Give one value an unknown along the last axis."
        )
    matrix = interpolation_matrix(space, points)
    return (values.reshape(-1, space.dofs) @ matrix.T).reshape(*values.shape[:-1], matrix.shape[0])


def interpolation_matrix(space: Space, points: Float[ArrayLike, "points 3"]) -> csr_array:
    """The sparse map from a function's nodal values to its values at the points."""
    cells, barycentric = locate(space, points)
    dofs = np.asarray(space.cell_dofs)[cells]
    weights = np.empty(dofs.shape)
    for part in _batches(len(cells)):
        weights[part] = space.element.values(barycentric[part])
    row_starts = dofs.shape[1] * np.arange(len(cells) + 1)
    return csr_array((weights.ravel(), dofs.ravel(), row_starts), shape=(len(cells), space.dofs))


def locate(
    space: Space, points: Float[ArrayLike, "points 3"]
) -> tuple[Int[np.ndarray, " points"], Barycentric]:
    """The curved cell nearest to each point, and the point's coordinates in it.

    Coordinates may be slightly negative: two meshes of one curved rim do not cover quite the same region.
    """
    import igl  # slow to import, and most runs never locate a point

    points = np.array(points, float, order="C")
    if points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
        raise InputError(
            f"Points must be finite and have shape (count, 3); these have shape {points.shape}."
        )
    cells, barycentric = np.zeros(len(points), int), np.zeros((len(points), 3))
    if not len(points):
        return cells, barycentric
    mesh, nodes, cell_dofs = space.mesh, np.asarray(space.nodes), np.asarray(space.cell_dofs)
    corners = space.element.corners
    vertices = nodes[: len(mesh.vertices)].copy()
    trial = igl.point_mesh_squared_distance(
        points, vertices, np.array(mesh.cells, np.int64, order="C")
    )[1]
    across = cells_across(mesh)
    least = np.full(len(points), np.inf)
    walking, previous = np.arange(len(points)), np.full(len(points), -1)
    for _ in range(_MAX_WALK):
        found, gap = np.empty((len(walking), 3)), np.empty(len(walking))
        for part in _batches(len(walking)):
            found[part], gap[part] = _invert(
                space.element, nodes[cell_dofs[trial[part]]], points[walking[part]]
            )
        heights = _heights(nodes[cell_dofs[trial[:, None], corners]])
        to_sides = found * heights
        miss = gap - np.minimum(to_sides.min(axis=1), 0)
        better = miss < least[walking]
        improved = walking[better]
        cells[improved], barycentric[improved], least[improved] = (
            trial[better],
            found[better],
            miss[better],
        )
        # A neighbour can be nearer if the point is beyond a side, or (at a crease) nearer to a side than to the cell.
        onward = across[trial]
        to_sides[(onward < 0) | (onward == previous[:, None])] = np.inf
        goes = to_sides.min(axis=1) < gap - 1e-12 * heights.min(axis=1)
        walking, previous, trial = (
            walking[goes],
            trial[goes],
            onward[goes, to_sides[goes].argmin(axis=1)],
        )
        if not len(walking):
            break
    return cells, barycentric


def _invert(
    element: Lagrange, nodes: Float[np.ndarray, "points nodes 3"], points: Points
) -> tuple[Barycentric, Float[np.ndarray, " points"]]:
    """Gauss–Newton on each cell's map, from its flat triangle: the coordinates, and the distance left."""
    # Polynomials are trusted only a little outside their cell, and the less the higher their degree.
    margin = 0.25 / element.degree**2
    # An origin in the cell keeps the digits of cells that are tiny beside their coordinates.
    nodes, points = nodes - nodes[:, :1], points - nodes[:, 0]
    flat = nodes[:, element.corners[1:]]
    found, gap = _step(np.tile([1.0, 0, 0], (len(points), 1)), flat, points, margin)
    active = np.arange(len(points))
    for _ in range(_MAX_NEWTON_STEPS if element.degree > 1 else 0):
        start, cell = found[active], nodes[active]
        residual = points[active] - (element.values(start)[:, None] @ cell)[:, 0]
        found[active], gap[active] = _step(
            start, element.gradients(start).swapaxes(1, 2) @ cell, residual, margin
        )
        # Convergence is quadratic, so a step this small leaves only rounding error.
        active = active[np.abs(found[active] - start).max(axis=1) > 1e-7]
        if not len(active):
            break
    return found, gap


def _step(
    start: Barycentric, tangents: Float[np.ndarray, "points 2 3"], residual: Points, margin: float
) -> tuple[Barycentric, Float[np.ndarray, " points"]]:
    """The least-squares move along the tangents, held within `margin` of the cell, and the distance it leaves."""
    xi, eta = np.einsum(
        "pab,pb->ap", inverse_metric(tangents)[0], np.einsum("pbx,px->pb", tangents, residual)
    )
    end = np.maximum(start + np.stack([-xi - eta, xi, eta], axis=1), -margin)
    end /= end.sum(axis=1, keepdims=True)
    return end, np.linalg.norm(
        residual - np.einsum("pa,pax->px", (end - start)[:, 1:], tangents), axis=1
    )


def _heights(corners: Float[np.ndarray, "cells 3 3"]) -> Float[np.ndarray, "cells 3"]:
    """The distance of each corner from the opposite side."""
    sides = corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)[:, None] / np.linalg.norm(
        sides, axis=2
    )


def _batches(count: int) -> list[slice]:
    return [slice(start, start + _BATCH) for start in range(0, count, _BATCH)]
