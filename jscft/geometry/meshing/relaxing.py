"""Moving a mesh's vertices onto its surface, and along it to even out the cells."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Int

from jscft.geometry.mesh import Mesh, Points, project_points
from jscft.geometry.meshing.flipping import flip_thin
from jscft.geometry.meshing.mmg import Draft, Sizes
from jscft.geometry.vectors import cell_normals, dot, sum_at, unit

_SWEEPS = 4
_GOOD_ANGLE = 32.0  # degrees; a move may make an angle smaller, down to this


def curve_vertices(mesh: Mesh) -> Bool[np.ndarray, " vertices"]:
    return np.bincount(mesh.edges[mesh.on_curve].ravel(), minlength=len(mesh.vertices)) > 0


def settle(draft: Draft) -> Draft:
    """Project the vertices."""
    mesh = draft.mesh
    vertices = project_points(mesh.surface, mesh.vertices, curve_vertices(mesh))
    vertices[draft.corners] = mesh.vertices[draft.corners]
    return draft._replace(mesh=replace(mesh, vertices=vertices))


def relax(draft: Draft) -> Draft:
    """Project the vertices, then slide each toward the middle of its neighbours, unless that spoils a cell."""
    mesh, sizes, corners = settle(draft)
    on_curve, curves = curve_vertices(mesh), mesh.edges[mesh.on_curve]
    for _ in range(_SWEEPS):
        mesh = flip_thin(mesh)
        vertices = mesh.vertices
        steps = np.where(
            on_curve[:, None],
            _along_curves(vertices, curves, sizes),
            _across(vertices, mesh, sizes),
        )
        trial = project_points(mesh.surface, vertices + steps, on_curve)
        trial[corners] = vertices[corners]
        floor = mesh.angles.min(axis=1).clip(max=_GOOD_ANGLE)
        normals = cell_normals(vertices, mesh.cells)
        cells = np.arange(len(mesh.cells))
        while len(cells):
            turned = np.sum(cell_normals(trial, mesh.cells[cells]) * normals[cells], axis=1) < 0
            held = mesh.cells[
                cells[turned | (Mesh(trial, mesh.cells[cells]).angles.min(axis=1) < floor[cells])]
            ]
            changed = np.zeros(len(vertices), bool)
            changed[held] = (trial[held] != vertices[held]).any(axis=-1)
            trial[changed] = vertices[changed]
            cells = np.flatnonzero(changed[mesh.cells].any(axis=1))
        mesh = replace(mesh, vertices=trial)
    return draft._replace(mesh=mesh)


def _across(vertices: Points, mesh: Mesh, sizes: Sizes) -> Points:
    """Tangential steps to the centroid of the cells about each vertex."""
    cells, count = mesh.cells, len(vertices)
    normals = cell_normals(vertices, cells)
    weights = (np.linalg.norm(normals, axis=1) / sizes[cells].mean(axis=1) ** 2)[:, None, None]
    offsets = vertices[cells].mean(axis=1, keepdims=True) - vertices[cells]
    steps = (
        1.5 * sum_at(cells, weights * offsets, count) / sum_at(cells, weights, count).clip(1e-300)
    )
    # The winding is arbitrary, so each vertex aligns its cells' normals with one of them.
    guides = normals[np.unique(cells, return_index=True)[1] // 3]
    signs = np.sign(dot(guides[cells], normals[:, None]))
    up = unit(sum_at(cells, signs * normals[:, None], count))
    return steps - up * dot(steps, up)


def _along_curves(vertices: Points, curves: Int[np.ndarray, "edges 2"], sizes: Sizes) -> Points:
    """Steps that balance the two curve edges at each vertex."""
    pulls = (vertices[curves[:, ::-1]] - vertices[curves]) / sizes[curves].mean(axis=1)[
        :, None, None
    ]
    steps = sum_at(curves, pulls, len(vertices)) * sizes[:, None] / 4
    # Unit pulls cancel along the curve and leave its inward normal.
    inward = unit(np.round(sum_at(curves, unit(pulls), len(vertices)), 6))
    return steps - inward * dot(steps, inward)
