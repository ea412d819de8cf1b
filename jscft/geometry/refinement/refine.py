"""Red-green refinement and coarsening, by several levels in one pass."""

from dataclasses import replace

import numpy as np
from jaxtyping import Int

from jscft.core.errors import InputError
from jscft.core.limits import require_positive, require_room
from jscft.geometry.mesh import LOCAL_EDGES, Mesh, Points, Projector, edge_keys, project_points
from jscft.geometry.refinement.arrays import history_arrays, mesh_from_arrays
from jscft.geometry.refinement.red_green import (
    Edges,
    History,
    Triangles,
    build,
    close,
    must_be_red,
    quarters,
    unfold,
)

__all__ = ["depth", "families", "history_arrays", "mesh_from_arrays", "refine", "rescaled"]

_ENDLESS = 200  # more levels than any mesh has, and few enough for 4**levels to be a float


def refine(mesh: Mesh, levels: Int[np.ndarray, " cells"], *, classic: bool = False) -> Mesh:
    """The coarsest conforming mesh in which each cell's region has at least the depth `depth(mesh) + levels`.

    So a positive level quarters a cell that often, 0 keeps it, and a negative one merges it with its siblings if
    they agree and the neighbours allow, but never beyond the first mesh. A green cell is not cut: its level acts
    on the triangle it was cut from, and it lasts only as long as a finer neighbour needs it.

    A triangle with two bisected edges is closed with three green cells; `classic` quarters it, as the paper does.
    """
    levels = np.asarray(levels)
    if levels.shape != (len(mesh.cells),) or levels.dtype.kind not in "iub":
        raise InputError(
            f"Refinement needs one integer level for each of the {len(mesh.cells)} cells, "
            f"not an array of {levels.dtype} with shape {levels.shape}."
        )
    levels = np.clip(levels.astype(float), -_ENDLESS, _ENDLESS).astype(int)
    history, vertices, leaves, owed = _coarsen(mesh, levels)
    require_room((4.0**owed).sum())
    first = Mesh(
        vertices[: history.first_vertices], history.first_cells, creases=history.first_creases
    )
    curves = first.edges[first.on_curve] if mesh.surface is not None else first.edges[:0]
    touched = np.ones(len(vertices), bool)
    while True:
        red = owed > 0
        suspect = ~red & touched[leaves].any(axis=1)
        red[suspect] = must_be_red(history, vertices, leaves[suspect], classic)
        if not red.any():
            return build(history, vertices, mesh.surface)
        require_room(len(leaves) + 3 * red.sum())
        edges = leaves[red][:, LOCAL_EDGES]
        fresh = edges[history.midpoints(edges) < 0]
        fresh = fresh[np.unique(edge_keys(fresh), return_index=True)[1]]
        curves = history.pieces(curves)
        vertices = np.vstack([vertices, _midpoints(vertices, fresh, curves, mesh.surface)])
        history = replace(history, bisected=np.vstack([history.bisected, fresh]))
        children = quarters(leaves[red], history.midpoints(edges))
        leaves, owed = (
            np.vstack([leaves[~red], children]),
            np.concatenate([owed[~red], (owed[red] - 1).repeat(4)]),
        )
        # Only a leaf that shares a vertex with a new child can have lost its closure.
        touched = np.zeros(len(vertices), bool)
        touched[children] = True


def depth(mesh: Mesh) -> Int[np.ndarray, " cells"]:
    """How often a cell of the first mesh was quartered to give each cell.

    A green cell has the depth of the triangle it was cut from, unless it is a true quarter of that triangle.
    """
    tree = unfold(_history(mesh))
    cells = close(tree, mesh.vertices)
    return tree.depths[cells.leaves] + cells.is_tip


def families(mesh: Mesh) -> Int[np.ndarray, " cells"]:
    """Labels from 0, shared by the green cells whose levels act on the same triangle. Other cells have their own."""
    cells = close(unfold(_history(mesh)), mesh.vertices)
    return np.unique(np.where(cells.is_tip, -1 - cells.leaves, cells.leaves), return_inverse=True)[
        1
    ]


def rescaled(mesh: Mesh, factor: float, surface: Projector | None) -> Mesh:
    """The mesh enlarged about the origin, with its history; `surface` is the surface enlarged likewise."""
    require_positive("The scale", factor)
    return replace(mesh, vertices=factor * mesh.vertices, surface=surface)


def _history(mesh: Mesh) -> History:
    return mesh.history or History(
        mesh.cells, mesh.creases, np.empty((0, 2), int), len(mesh.vertices)
    )


def _coarsen(
    mesh: Mesh, levels: Int[np.ndarray, " cells"]
) -> tuple[History, Points, Triangles, Int[np.ndarray, " triangles"]]:
    """Undo the greens and every red cut that no cell asks to keep. Also the leaves, and the levels each is owed."""
    history = _history(mesh)
    tree = unfold(history)
    cells = close(tree, mesh.vertices)
    owed = np.full(len(tree.red), -_ENDLESS)
    # A tip is one level below its leaf, and has the leaf cut only if it is to be refined itself.
    np.maximum.at(
        owed, cells.leaves, np.where(cells.is_tip, np.minimum(levels + 1, levels > 0), levels)
    )
    roots, reds = len(history.first_cells), np.flatnonzero(tree.red)
    families, red_depths = owed[roots:].reshape(-1, 4), tree.depths[reds]
    for generation in reversed(range(tree.depths.max())):
        here = slice(*np.searchsorted(red_depths, [generation, generation + 1]))
        owed[reds[here]] = families[here].max(axis=1) + 1
    stays_red = tree.red & (owed > 0)
    is_leaf = np.concatenate([np.ones(roots, bool), stays_red[reds].repeat(4)]) & ~stays_red
    tips = cells.is_tip & (
        levels > 0
    )  # these come again as children of their leaves, which does no harm
    leaves = np.vstack([tree.triangles[is_leaf], cells.corners[tips]])
    kept = np.arange(len(mesh.vertices)) < history.first_vertices
    kept[tree.midpoints[stays_red]] = True
    kept[leaves] = True
    numbers = np.cumsum(kept) - 1
    history = replace(history, bisected=numbers[history.bisected[kept[history.first_vertices :]]])
    return (
        history,
        mesh.vertices[kept],
        numbers[leaves],
        np.concatenate([owed[is_leaf].clip(min=0), levels[tips]]),
    )


def _midpoints(vertices: Points, edges: Edges, curves: Edges, surface: Projector | None) -> Points:
    """The middles of these edges, moved onto the surface, or onto its rim or crease for those among `curves`."""
    start, end = vertices[edges.T]
    points = (start + end) / 2
    if (np.linalg.norm(end - start, axis=1) <= 1e-13 * np.linalg.norm(points, axis=1)).any():
        raise InputError(
            "Cells would become too small for 64-bit coordinates. Refine less, or raise the tolerance."
        )
    return project_points(surface, points, np.isin(edge_keys(edges), edge_keys(curves)))
