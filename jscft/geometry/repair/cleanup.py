"""The one clean-up that turns faces from any source into a manifold triangle mesh."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jscft.core.errors import InputError
from jscft.core.limits import MAX_CELLS
from jscft.geometry.mesh import Mesh, edge_keys
from jscft.geometry.repair.faces import count_faces, without_collapsed, without_repeats
from jscft.geometry.repair.manifold import remove_flat, require_manifold
from jscft.geometry.repair.polygons import triangulate
from jscft.geometry.repair.soup import (
    Arcs,
    Polygons,
    Soup,
    as_points,
    by_size,
    checked_indices,
    require_finite,
)
from jscft.geometry.repair.welding import Labels, along_seams, coincident

CellPoints = Float[np.ndarray, "cells 3 3"]

_AREA_RULE_DEGREE = 10


@dataclass(frozen=True, eq=False, repr=False)
class CleanMesh:
    """A manifold mesh, and what was done to get it.

    `read_mesh` returns one, and `Faceted` makes a surface of it and keeps it as `clean`.

    Attributes:
        mesh: The flat triangles, in the lengths of the file or the arrays that they came from.
        midpoints: The second-order nodes of curved cells, of shape (cells, 3, 3), each on the edge
            opposite its vertex; or `None` if all cells are flat.
        repairs: One sentence for each thing that was done.

    Example:
        >>> square = js.Faceted.from_arrays([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]])
        >>> square.clean
        CleanMesh(4 vertices, 2 flat cells, 1 repair)
        >>> square.clean.area, square.clean.repairs
        (1.0, ('Cut 1 polygon into triangles.',))
    """

    mesh: Mesh
    midpoints: CellPoints | None = None
    repairs: tuple[str, ...] = ()

    def __repr__(self) -> str:
        kind = "flat cell" if self.midpoints is None else "curved cell"
        cells = _counted(len(self.mesh.cells), kind)
        repairs = _counted(len(self.repairs), "repair")
        return f"CleanMesh({len(self.mesh.vertices):,} vertices, {cells}, {repairs})"

    @cached_property
    def area(self) -> float:
        """The area of the curved cells if there are midpoints, else of the flat ones."""
        if self.midpoints is None:
            return float(self.mesh.cell_areas.sum())
        return _quadratic_area(self.mesh.vertices[self.mesh.cells], self.midpoints)


def clean(vertices: Any, faces: Any) -> CleanMesh:
    """Turn arrays of vertices and polygons into a manifold triangle mesh.

    Unused points are dropped, coincident ones are welded, degenerate and repeated faces are
    removed, and polygons are cut into triangles. Mixed winding, one-sided surfaces, holes and
    several components are left as they are. Self-intersections are not looked for.

    Args:
        vertices: Coordinates, of shape (vertices, 3), or (vertices, 2) in the plane z = 0.
        faces: For each face, any number of vertex indices, counted from 0. Sizes may be mixed.

    Returns:
        The mesh, with a sentence for each repair.

    Raises:
        InputError: If a coordinate is not finite, an index is out of range, no face has an area,
            more than two faces share an edge, two sheets are pinched together at a vertex, or
            there are too many triangles.
    """
    points = as_points(vertices)
    indices, sizes = _end_to_end(faces)
    indices = checked_indices(indices, sizes, len(points))
    return clean_soup(Soup(points, by_size(indices, sizes)))


def clean_soup(soup: Soup) -> CleanMesh:
    """Take the skin of any volume cells, weld, and make a checked mesh of the faces."""
    solid = count_faces(soup.walls) > 0
    soup = replace(soup, notes=list(dict.fromkeys(soup.notes)))
    if solid:
        soup = _skin(soup)
    _require_usable_count(soup.faces)
    corners = np.concatenate([block.ravel() for block in soup.faces])
    uses = np.bincount(corners, minlength=len(soup.vertices))
    require_finite(soup.vertices, uses > 0)
    soup = _only_used(soup, uses > 0, solid)

    labels = coincident(soup.vertices, soup.faces, solid)
    try:
        return _assemble(soup, labels, solid)
    except InputError:
        # Indices say what is joined, so parts that merely touch can stay apart. Loose facets,
        # which share no vertex, do not say.
        if uses.max() == 1:
            raise
        seam_labels = along_seams(labels, soup.faces)
        if np.array_equal(seam_labels, labels):
            raise
    apart = _assemble(soup, seam_labels, solid)
    note = "Left parts that touch unjoined, as their indices have them."
    return replace(apart, repairs=(*apart.repairs, note))


def _end_to_end(faces: Any) -> tuple[Shaped[np.ndarray, " all"], Int[np.ndarray, " faces"]]:
    """All the faces' indices in one array, and the size of each face."""
    try:
        if getattr(faces, "ndim", None) == 2 and faces.dtype != object:
            indices = np.asarray(faces).ravel()
            sizes = np.full(len(faces), faces.shape[1])
        else:
            faces = list(faces)
            indices = np.array(list(chain.from_iterable(faces)))
            sizes = np.fromiter(map(len, faces), np.int64)
        if indices.ndim != 1 or indices.dtype.kind not in "iuf":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(
            "The faces must be lists of vertex indices, such as [[0, 1, 2], [0, 2, 3, 4]]."
        ) from None
    return indices, sizes


def _skin(soup: Soup) -> Soup:
    """With the walls that belong to only one volume cell in place of the faces."""
    skin = without_repeats(without_collapsed(soup.walls), cancel=True)
    ignored = count_faces(soup.faces)
    instead = f", in place of {_counted(ignored, 'surface cell')}" if ignored else ""
    note = f"Took the skin of the volume mesh{instead}."
    return replace(soup, faces=skin, walls=[], notes=[*soup.notes, note])


def _only_used(soup: Soup, used: Bool[np.ndarray, " vertices"], solid: bool) -> Soup:
    """Without the vertices that are no corner of a face."""
    notes = list(soup.notes)
    # Inner nodes and second-order nodes are no corners, and no fault either.
    if not (used.all() or solid or soup.arcs):
        notes.append(f"Dropped {_counted(int((~used).sum()), 'unused point')}.")
    numbers = np.cumsum(used) - 1
    arcs = []
    for ends, middles in soup.arcs:
        kept = used[ends].all(axis=1)
        if kept.any():
            arcs.append((numbers[ends[kept]], middles[kept]))
    faces = [numbers[block] for block in soup.faces]
    return Soup(soup.vertices[used], faces, arcs=arcs, notes=notes)


def _assemble(soup: Soup, labels: Labels, solid: bool) -> CleanMesh:
    """Weld by these labels, drop what has no area or comes twice, triangulate, and check."""
    proper = without_collapsed([labels[block] for block in soup.faces])
    distinct = without_repeats(proper, cancel=solid)
    triangles = triangulate(soup.vertices, distinct)
    polygons = count_faces([block for block in distinct if block.shape[1] > 3])
    # Polygons that differ can still give the same triangle.
    blocks = without_repeats(without_collapsed([triangles])) if polygons else [triangles]
    cells, flat = remove_flat(soup.vertices, np.concatenate([triangles[:0], *blocks]))
    _require_faces(len(cells))

    kept = np.bincount(cells.ravel(), minlength=len(labels)) > 0
    numbers = np.where(kept, np.cumsum(kept) - 1, -1)
    mesh = Mesh(soup.vertices[kept], numbers[cells])
    require_manifold(mesh)

    welded = int((labels != np.arange(len(labels))).sum())
    degenerate = count_faces(soup.faces) - count_faces(proper) + flat
    repeated = count_faces(proper) - count_faces(distinct)
    overlapping = len(triangles) - count_faces(blocks)
    reports = [
        ("Welded {} onto others at the same place.", welded, "point"),
        ("Removed {}.", degenerate, "degenerate face"),
        ("Removed {}.", repeated, "inner face" if solid else "repeated face"),
        ("Cut {} into triangles.", polygons, "polygon"),
        ("Removed {} where polygons overlap.", overlapping, "triangle"),
    ]
    sentences = [text.format(_counted(count, noun)) for text, count, noun in reports if count]
    repairs = tuple(soup.notes + sentences)
    if not soup.arcs:
        return CleanMesh(mesh, None, repairs)
    midpoints = _midpoints(mesh, soup.arcs, numbers[labels])
    return CleanMesh(mesh, midpoints, (*repairs, "Kept the second-order nodes."))


def _midpoints(mesh: Mesh, arcs: list[Arcs], numbers: Int[np.ndarray, " vertices"]) -> CellPoints:
    """One node an edge, so that curved cells conform even next to flat ones.

    `numbers` gives the mesh's vertex for each end of an arc.
    """
    mesh_keys = edge_keys(mesh.edges)
    midpoints = mesh.vertices[mesh.edges].mean(axis=1)
    for ends, middles in arcs:
        arc_keys = edge_keys(numbers[ends])
        edges = np.searchsorted(mesh_keys, arc_keys).clip(max=len(mesh_keys) - 1)
        found = mesh_keys[edges] == arc_keys
        midpoints[edges[found]] = middles[found]
    return midpoints[mesh.cell_edges]


def _quadratic_area(corners: CellPoints, midpoints: CellPoints) -> float:
    """∫ |∂x/∂s × ∂x/∂t| ds dt, for x = Σ λᵢ cornerᵢ + Σ λⱼλₖ bulgeᵢ and λ = (1 − s − t, s, t)."""
    import modepy

    rule = modepy.XiaoGimbutasSimplexQuadrature(_AREA_RULE_DEGREE, 2)
    points = (rule.nodes.T + 1) / 2  # modepy's triangle has legs from −1 to 1
    bulges = 4 * midpoints - 2 * (np.roll(corners, 1, axis=1) + np.roll(corners, -1, axis=1))
    area = 0.0
    for (s, t), weight in zip(points, rule.weights / 4, strict=True):
        along_s = corners[:, 1] - corners[:, 0] + np.array([t, -t, 1 - 2 * s - t]) @ bulges
        along_t = corners[:, 2] - corners[:, 0] + np.array([s, 1 - s - 2 * t, -s]) @ bulges
        area += weight * np.linalg.norm(np.cross(along_s, along_t), axis=1).sum()
    return float(area)


def _require_usable_count(blocks: list[Polygons]) -> None:
    triangles = sum(len(block) * max(block.shape[1] - 2, 0) for block in blocks)
    _require_faces(triangles)
    if triangles > MAX_CELLS:
        raise InputError(
            f"The surface has {triangles:,} triangles, and the limit is {MAX_CELLS:,}. Decimate it."
        )


def _require_faces(count: int) -> None:
    if not count:
        raise InputError(
            "The mesh has no faces with an area: it is empty, or holds only points, lines or "
            "degenerate faces. Export the surface itself; in Gmsh, mesh in 2D and add a Physical "
            "Surface or set Mesh.SaveAll = 1."
        )


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
