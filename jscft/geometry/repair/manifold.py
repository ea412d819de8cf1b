"""Removing triangles without area, and refusing what is not a surface."""

import numpy as np
from jaxtyping import Bool, Int

from jscft.core.errors import InputError
from jscft.geometry.mesh import LOCAL_EDGES, Mesh, Points, edge_keys, label_components, place
from jscft.geometry.repair.polygons import Triangles

_FLAT = 1e-12  # height over longest edge
_MAX_ROUNDS = 100


def remove_flat(vertices: Points, cells: Triangles) -> tuple[Triangles, int]:
    """Triangles without those whose three corners lie on a line, and how many there were.

    One that closes a T-junction would leave a slit, so the neighbour across its long edge is split in its place.
    """
    flat = _is_flat(vertices, cells)
    found = int(flat.sum())
    for _ in range(_MAX_ROUNDS):
        if not flat.any():
            return cells, found
        # Only the triangles next to flat ones matter.
        is_near = np.isin(cells, cells[flat]).any(axis=1)
        near, near_flat = _flip_or_drop(vertices, cells[is_near], flat[is_near])
        cells, flat = (
            np.concatenate([cells[~is_near], near]),
            np.concatenate([flat[~is_near], near_flat]),
        )
    return cells[~flat], found


def _is_flat(vertices: Points, cells: Triangles) -> Bool[np.ndarray, " triangles"]:
    u, v = (vertices[cells[:, corner]] - vertices[cells[:, 0]] for corner in (1, 2))
    squares = np.einsum("ij,ij->i", u, u) + np.einsum("ij,ij->i", v, v)
    return np.linalg.norm(np.cross(u, v), axis=1) <= _FLAT * squares


def _flip_or_drop(
    vertices: Points, cells: Triangles, flat: Bool[np.ndarray, " triangles"]
) -> tuple[Triangles, Bool[np.ndarray, " kept"]]:
    ends = cells[:, LOCAL_EDGES]
    _, edges, counts = np.unique(edge_keys(ends).ravel(), return_inverse=True, return_counts=True)
    lengths = np.linalg.norm(vertices[ends[:, :, 0]] - vertices[ends[:, :, 1]], axis=2)
    caps = np.flatnonzero(flat)
    middle = lengths[caps].argmax(axis=1)
    sides, shared = 3 * caps + middle, counts[edges.reshape(-1, 3)[caps]]
    stray = (counts[edges[sides]] == 1) | (shared.max(axis=1) > 2) | (shared.sum(axis=1) == 4)
    if stray.any():
        return np.delete(cells, caps[stray], axis=0), np.delete(flat, caps[stray])
    across = np.bincount(edges, np.arange(len(edges))).astype(np.int64)[edges[sides]] - sides
    # Each neighbour is split once a round; a flat one waits, unless all are flat.
    sound = np.flatnonzero(~flat[across // 3])
    chosen = (
        sound[np.unique(across[sound] // 3, return_index=True)[1]] if len(sound) else np.array([0])
    )
    caps, middle, across = caps[chosen], middle[chosen], across[chosen]
    c, a, b = (cells[caps, (middle + shift) % 3] for shift in range(3))
    d = cells.ravel()[across]
    cells[caps], cells[across // 3] = np.stack([c, a, d], axis=1), np.stack([c, d, b], axis=1)
    cells = cells[(cells != np.roll(cells, 1, axis=1)).all(axis=1)]
    return cells, _is_flat(vertices, cells)


def require_manifold(mesh: Mesh) -> None:
    """Refuse a mesh in which the triangles around some point do not form one disc or half disc."""
    edges = mesh.cell_edges.ravel()
    counts = np.bincount(edges)
    if (counts > 2).any():
        first = (counts > 2).argmax()
        start, end = mesh.vertices[mesh.edges[first]]
        raise InputError(
            f"The surface is not a manifold: {counts[first]} faces meet at the edge from {place(start)} to {place(end)}"
            f"{_others(int((counts > 2).sum()))}. Delete inner walls and fins, so that at most two faces share an edge."
        )
    # Join the corners that face each other across an edge: each fan of triangles becomes one component.
    corners = np.arange(mesh.cells.size).reshape(-1, 3)[:, LOCAL_EDGES].reshape(-1, 2)
    owners = mesh.cells.ravel()
    corners = np.where(
        (owners[corners[:, 0]] < owners[corners[:, 1]])[:, None], corners, corners[:, ::-1]
    )
    one_side: Int[np.ndarray, "edges 2"] = np.empty((len(counts), 2), np.int64)
    one_side[edges] = corners
    links = np.stack([corners.ravel(), one_side[edges].ravel()], axis=1)
    fans = label_components(len(owners), links[links[:, 0] != links[:, 1]])
    centres = np.empty(fans.max() + 1, np.int64)
    centres[fans] = owners
    pinched = np.flatnonzero(np.bincount(centres) > 1)
    if len(pinched):
        raise InputError(
            f"The surface is not a manifold: it is pinched at the vertex {place(mesh.vertices[pinched[0]])}"
            f"{_others(len(pinched))}, where sheets touch without sharing an edge. Move them apart or widen the neck."
        )


def _others(count: int) -> str:
    return f" (one of {count} such places)" if count > 1 else ""
