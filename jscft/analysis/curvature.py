"""Normals of the curved cells, and the curvature that follows from how they turn."""

import numpy as np
from jaxtyping import Bool, Float

from jscft.fem.space import Space
from jscft.geometry.mesh import Mesh
from jscft.geometry.topology import Faces
from jscft.geometry.vectors import cell_normals, dot, sum_at, unit

CellNormals = Float[np.ndarray, "cells nodes 3"]


def orientation(mesh: Mesh) -> tuple[Float[np.ndarray, " cells"], Bool[np.ndarray, " cells"]]:
    """The sign that turns each cell's normal outward, and whether its component is one-sided and has no outside.

    With a rim, outward is the side that bulges away from the centroid, or upward if neither does.
    """
    _, _, front, back = Faces.of(mesh)
    component, signs = np.minimum(front, back), np.where(front <= back, 1.0, -1.0)
    normals = signs[:, None] * cell_normals(mesh.vertices, mesh.cells)
    centres = mesh.vertices[mesh.cells].mean(axis=1)
    areas = np.bincount(component, mesh.cell_areas).clip(1e-300)
    middles = (
        sum_at(component[:, None], (mesh.cell_areas[:, None] * centres)[:, None], len(areas))
        / areas[:, None]
    )
    bulge = np.bincount(component, dot(centres - middles[component], normals)[:, 0])
    bulge = np.where(
        abs(bulge) > 1e-2 * areas**1.5,
        bulge,
        bulge + np.sqrt(areas) * np.bincount(component, normals[:, 2]),
    )
    return signs * np.where(bulge < 0, -1, 1)[component], front == back


def normals(space: Space) -> tuple[CellNormals, CellNormals]:
    """Each cell's own unit normals at its nodes, and their averages over the cells that share a node."""
    signs, one_sided = orientation(space.mesh)
    slopes, nodes = space.element.gradients(space.element.nodes), space.cell_nodes
    weighted = signs[:, None, None] * np.cross(slopes[..., 0] @ nodes, slopes[..., 1] @ nodes)
    flips = np.ones((*space.cell_dofs.shape, 1))
    if one_sided.any():
        reference = np.empty((space.dofs, 3))
        reference[space.cell_dofs] = weighted
        flips[one_sided] = np.where(dot(weighted, reference[space.cell_dofs]) < 0, -1, 1)[one_sided]
    shared = unit(sum_at(space.cell_dofs, flips * weighted, space.dofs))
    return unit(weighted), flips * shared[space.cell_dofs]


def curvatures(
    corners: Float[np.ndarray, "triangles 3 3"],
    normals: Float[np.ndarray, "triangles 3 3"],
    areas: Float[np.ndarray, " triangles"],
) -> Float[np.ndarray, "2 triangles"]:
    """Mean and Gaussian curvature of small triangles, from the surface's normals at their corners.

    They are half the divergence of the normal, and the solid angle that it sweeps per area. Only first derivatives
    of the cells enter, so the kinks between flat cells count as well.
    """
    u, v = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    (a, b, c), across = normals.swapaxes(0, 1), np.cross(u, v)
    mean = dot(np.cross(b - a, v) + np.cross(u, c - a), across) / (2 * dot(across, across)).clip(
        1e-300
    )
    swept = 2 * np.arctan2(dot(a, np.cross(b - a, c - a)), 1 + dot(a, b + c) + dot(b, c))
    return np.stack([mean, np.sign(dot(a + b + c, across)) * swept / areas[:, None]])[..., 0]
