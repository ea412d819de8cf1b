"""The map from a flat cell onto the true surface."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from jscft.geometry.lattice import lattice_points, number_lattice
from jscft.geometry.mesh import LOCAL_EDGES, Mesh, Points
from jscft.geometry.surface import Surface
from jscft.geometry.topology import cells_across
from jscft.geometry.vectors import cell_normals, dot, unit

Barycentric = Float[np.ndarray, "points 3"]

_STEERING_STEPS = 8


def lift(mesh: Mesh, cells: Int[np.ndarray, " points"], barycentric: Barycentric) -> Points:
    """The points of the true surface with these coordinates in these cells."""
    corners = mesh.vertices[mesh.cells[cells]]
    points = np.einsum("pi,pix->px", barycentric, corners)
    surface = mesh.surface
    if surface is None:
        return points
    # The closest point jumps at a kink between facets, and would fold cells of any size. Steering it does not.
    kinked = isinstance(surface, Surface) and not surface.smooth
    settled = barycentric.max(axis=1) == 1
    for side, (i, j) in enumerate(LOCAL_EDGES):
        bent = np.flatnonzero(
            mesh.on_curve[mesh.cell_edges[cells, side]] & (barycentric[:, [i, j]].min(axis=1) > 0)
        )
        if len(bent):
            # Szabó's blending spreads the edge's bulge smoothly over the cell, which full order needs.
            li, lj = barycentric[bent, i, None], barycentric[bent, j, None]
            t = (1 + lj - li) / 2
            chord = (1 - t) * corners[bent, i] + t * corners[bent, j]
            if kinked:
                arc = _project_across(
                    surface.project_to_curves, chord, unit(corners[bent, j] - corners[bent, i])
                )
            else:
                arc = surface.project_to_curves(chord)
            points[bent] += li * lj / (t * (1 - t)) * (arc - chord)
            settled[bent] |= barycentric[bent, side] == 0
    if not settled.all():
        free = ~settled
        if kinked:
            points[free] = _project_along(
                surface.project, points[free], _normals(mesh, cells[free], barycentric[free])
            )
        else:
            points[free] = surface.project(points[free])
    return points


def lift_lattice(mesh: Mesh, divisions: int) -> tuple[Points, Int[np.ndarray, "cells nodes"]]:
    """The points of every cell's lattice on the true surface, each once, and their numbers in each cell."""
    numbers = number_lattice(mesh, divisions)
    cell, local = np.divmod(np.unique(numbers, return_index=True)[1], numbers.shape[1])
    return lift(mesh, cell, lattice_points(divisions)[local]), numbers


def _normals(mesh: Mesh, cells: Int[np.ndarray, " points"], barycentric: Barycentric) -> Points:
    """Unit normals of either sign, on which the two cells at an edge agree unless it is a crease."""
    own = unit(cell_normals(mesh.vertices, mesh.cells))
    edges = mesh.cell_edges[cells]
    others = own[np.where(mesh.on_curve[edges], cells[:, None], cells_across(mesh)[cells])]
    at_edges = own[cells, None] + np.sign(dot(own[cells, None], others)) * others
    weights = np.roll(barycentric, 1, axis=1) * np.roll(barycentric, -1, axis=1)
    return unit(np.einsum("pi,pix->px", weights, at_edges))


def _project_along(
    closest: Callable[[Points], Points], points: Points, directions: Points
) -> Points:
    """Where the lines through the points meet the surface, by steps to the tangent plane at the closest point."""
    result, active = closest(points), np.arange(len(points))
    tolerance = 1e-12 * np.abs(points).max()
    for _ in range(_STEERING_STEPS):
        gaps = result[active] - points
        lengths, cosines = (
            np.linalg.norm(gaps, axis=1, keepdims=True),
            dot(unit(gaps), directions[active]),
        )
        going = lengths[:, 0] > tolerance
        if not going.any():
            break
        # A line that grazes the surface must not run away.
        steps = lengths * cosines / np.maximum(cosines**2, 0.25)
        points, active = (points + steps * directions[active])[going], active[going]
        result[active] = closest(points)
    return result


def _project_across(closest: Callable[[Points], Points], points: Points, normals: Points) -> Points:
    """Where the planes through the points meet a curve."""
    result = closest(points)
    for _ in range(_STEERING_STEPS):
        result = closest(result + dot(points - result, normals) * normals)
    return result
