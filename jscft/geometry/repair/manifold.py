"""Removing triangles without area, and refusing what is not a surface."""

import numpy as np
from jaxtyping import Bool, Int

from jscft.core.errors import InputError
from jscft.geometry.mesh import LOCAL_EDGES, Mesh, Points, label_components, place
from jscft.geometry.repair.polygons import Triangles
from jscft.geometry.topology import sides_across

_FLAT = 1e-12  # height over longest edge
_MAX_ROUNDS = 100

Flags = Bool[np.ndarray, " triangles"]


def remove_flat(vertices: Points, cells: Triangles) -> tuple[Triangles, int]:
    """The triangles without those whose three corners lie on a line, and how many those were.

    One that closes a T-junction would leave a slit, so the neighbour across its long edge is split
    in its place.
    """
    flat = _is_flat(vertices, cells)
    found = int(flat.sum())
    for _ in range(_MAX_ROUNDS):
        if not flat.any():
            return cells, found
        # Only the triangles next to flat ones matter.
        is_near = np.isin(cells, cells[flat]).any(axis=1)
        near, near_flat = _flip_or_drop(Mesh(vertices, cells[is_near]), flat[is_near])
        cells = np.concatenate([cells[~is_near], near])
        flat = np.concatenate([flat[~is_near], near_flat])
    return cells[~flat], found


def _is_flat(vertices: Points, cells: Triangles) -> Flags:
    u = vertices[cells[:, 1]] - vertices[cells[:, 0]]
    v = vertices[cells[:, 2]] - vertices[cells[:, 0]]
    squared_lengths = np.einsum("ij,ij->i", u, u) + np.einsum("ij,ij->i", v, v)
    return np.linalg.norm(np.cross(u, v), axis=1) <= _FLAT * squared_lengths


def _flip_or_drop(patch: Mesh, flat: Flags) -> tuple[Triangles, Flags]:
    """Drop the flat cells that close no slit, or else flip long edges. Also which are flat then."""
    flat_cells = np.flatnonzero(flat)
    edges = patch.cell_edges[flat_cells]
    long_sides = patch.edge_lengths[edges].argmax(axis=1)
    cells_at_edges = np.bincount(patch.cell_edges.ravel())[edges]
    long_side_is_open = patch.on_rim[patch.cell_edges[flat_cells, long_sides]]
    is_fin = cells_at_edges.max(axis=1) > 2
    has_one_neighbour = cells_at_edges.sum(axis=1) == 4
    stray = flat_cells[long_side_is_open | is_fin | has_one_neighbour]
    if len(stray):
        return np.delete(patch.cells, stray, axis=0), np.delete(flat, stray)

    across = sides_across(patch)[flat_cells, long_sides]
    chosen = _flips_apart(across // 3, flat)
    cells = _flipped(patch.cells, flat_cells[chosen], long_sides[chosen], across[chosen])
    return cells, _is_flat(patch.vertices, cells)


def _flips_apart(neighbours: Int[np.ndarray, " flips"], flat: Flags) -> Int[np.ndarray, " chosen"]:
    """Each neighbour is split once a round. A flat one waits, unless all are flat."""
    sound = np.flatnonzero(~flat[neighbours])
    if not len(sound):
        return np.array([0])
    return sound[np.unique(neighbours[sound], return_index=True)[1]]


def _flipped(
    cells: Triangles,
    chosen: Int[np.ndarray, " flips"],
    sides: Int[np.ndarray, " flips"],
    across: Int[np.ndarray, " flips"],
) -> Int[np.ndarray, "kept 3"]:
    """With the side ab of each chosen cell cab replaced by cd, where d is the corner across it."""
    c, a, b = (cells[chosen, (sides + shift) % 3] for shift in range(3))
    d = cells.ravel()[across]
    cells = cells.copy()
    cells[chosen] = np.stack([c, a, d], axis=1)
    cells[across // 3] = np.stack([c, d, b], axis=1)
    has_three_vertices = (cells != np.roll(cells, 1, axis=1)).all(axis=1)
    return cells[has_three_vertices]


def require_manifold(mesh: Mesh) -> None:
    """Refuse a mesh in which the triangles around some point do not form one disc or half disc."""
    cells_at_edges = np.bincount(mesh.cell_edges.ravel())
    crowded = np.flatnonzero(cells_at_edges > 2)
    if len(crowded):
        start, end = mesh.vertices[mesh.edges[crowded[0]]]
        raise InputError(
            f"The surface is not a manifold: {cells_at_edges[crowded[0]]} faces meet at the edge "
            f"from {place(start)} to {place(end)}{_one_of(len(crowded))}. Delete inner walls and "
            "fins, so that at most two faces share an edge."
        )
    pinched = np.flatnonzero(_fans_at_vertices(mesh) > 1)
    if len(pinched):
        raise InputError(
            "The surface is not a manifold: it is pinched at the vertex "
            f"{place(mesh.vertices[pinched[0]])}{_one_of(len(pinched))}, where sheets touch "
            "without sharing an edge. Move them apart or widen the neck."
        )


def _fans_at_vertices(mesh: Mesh) -> Int[np.ndarray, " vertices"]:
    """How many separate fans of triangles lie around each vertex."""
    # Corners are numbered like sides, 3 × cell + corner. Each side lists its lower vertex first.
    corner_vertices = mesh.cells.ravel()
    ends = np.arange(mesh.cells.size).reshape(-1, 3)[:, LOCAL_EDGES].reshape(-1, 2)
    ascending = corner_vertices[ends[:, 0]] < corner_vertices[ends[:, 1]]
    ends = np.where(ascending[:, None], ends, ends[:, ::-1])

    # With the corners joined that face each other across an edge, each fan is one component.
    across = sides_across(mesh).ravel()
    sides = np.flatnonzero(across > np.arange(len(across)))  # one of each pair
    links = np.stack([ends[sides].ravel(), ends[across[sides]].ravel()], axis=1)
    fans = label_components(len(corner_vertices), links)
    fan_vertices = np.empty(fans.max() + 1, np.int64)
    fan_vertices[fans] = corner_vertices
    return np.bincount(fan_vertices)


def _one_of(count: int) -> str:
    return f" (one of {count} such places)" if count > 1 else ""
