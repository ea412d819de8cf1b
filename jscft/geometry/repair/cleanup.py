"""The one clean-up that turns faces from any source into a manifold triangle mesh."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jscft.core.errors import InputError
from jscft.core.limits import MAX_CELLS
from jscft.geometry.mesh import Mesh, edge_keys
from jscft.geometry.repair.manifold import remove_flat, require_manifold
from jscft.geometry.repair.polygons import triangulate
from jscft.geometry.repair.soup import (
    Polygons,
    Soup,
    as_points,
    by_size,
    checked_indices,
    group_rows,
    require_finite,
)
from jscft.geometry.repair.welding import Labels, along_seams, coincident


@dataclass(frozen=True, eq=False)
class CleanMesh:
    """A manifold mesh, and what was done to get it."""

    mesh: Mesh
    midpoints: Float[np.ndarray, "cells 3 3"] | None = (
        None  # second-order nodes, each opposite its vertex
    )
    repairs: tuple[str, ...] = ()

    @cached_property
    def area(self) -> float:
        """The area of the curved cells if there are midpoints, else of the flat ones."""
        if self.midpoints is None:
            return float(self.mesh.cell_areas.sum())
        import modepy

        rule = modepy.XiaoGimbutasSimplexQuadrature(10, 2)
        corners, area = self.mesh.vertices[self.mesh.cells], 0.0
        bulges = 4 * self.midpoints - 2 * (
            np.roll(corners, 1, axis=1) + np.roll(corners, -1, axis=1)
        )
        for (s, t), weight in zip((rule.nodes.T + 1) / 2, rule.weights / 4, strict=True):
            along_s = corners[:, 1] - corners[:, 0] + np.array([t, -t, 1 - 2 * s - t]) @ bulges
            along_t = corners[:, 2] - corners[:, 0] + np.array([s, 1 - s - 2 * t, -s]) @ bulges
            area += weight * np.linalg.norm(np.cross(along_s, along_t), axis=1).sum()
        return float(area)


def clean(vertices: Any, faces: Any) -> CleanMesh:
    """Clean up vertices in two or three dimensions and faces that list any number of indices, counted from 0."""
    points = as_points(vertices)
    try:
        if getattr(faces, "ndim", None) == 2 and faces.dtype != object:
            indices, sizes = np.asarray(faces).ravel(), np.full(len(faces), faces.shape[1])
        else:
            faces = list(faces)
            indices, sizes = (
                np.array(list(chain.from_iterable(faces))),
                np.fromiter(map(len, faces), np.int64),
            )
        if indices.ndim != 1 or indices.dtype.kind not in "iuf":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(
            "The faces must be lists of vertex indices, such as [[0, 1, 2], [0, 2, 3, 4]]."
        ) from None
    return clean_soup(Soup(points, by_size(checked_indices(indices, sizes, len(points)), sizes)))


def clean_soup(soup: Soup) -> CleanMesh:
    """Take the skin, weld, drop what has no area or comes twice, triangulate, and check that a surface is left."""
    notes, blocks, solid = list(dict.fromkeys(soup.notes)), soup.faces, any(map(len, soup.walls))
    if solid:
        blocks = _without_repeats(_squeeze(soup.walls), cancel=True)
        ignored = (
            f", in place of {_count(_total(soup.faces), 'surface cell')}"
            if _total(soup.faces)
            else ""
        )
        notes.append(f"Took the skin of the volume mesh{ignored}.")
    _require_faces(_total([block for block in blocks if block.shape[1] >= 3]))
    if (triangles := sum(len(block) * max(block.shape[1] - 2, 0) for block in blocks)) > MAX_CELLS:
        raise InputError(
            f"The surface has {triangles:,} triangles, and the limit is {MAX_CELLS:,}. Decimate it."
        )
    uses = np.bincount(
        np.concatenate([block.ravel() for block in blocks]), minlength=len(soup.vertices)
    )
    used = uses > 0
    require_finite(soup.vertices, used)
    if not (
        used.all() or solid or soup.arcs
    ):  # inner and second-order nodes are no corners, and no fault either
        notes.append(f"Dropped {_count(int((~used).sum()), 'unused point')}.")
    number = np.cumsum(used) - 1
    arcs = [(ends, middle, used[ends].all(axis=1)) for ends, middle in soup.arcs]
    soup = Soup(
        soup.vertices[used],
        [number[block] for block in blocks],
        arcs=[(number[ends[kept]], middle[kept]) for ends, middle, kept in arcs if kept.any()],
        notes=notes,
    )
    labels = coincident(soup.vertices, soup.faces, solid)
    try:
        return _assemble(soup, labels, solid)
    except InputError:
        # Loose facets say nothing about what is joined. Indices do: parts that merely touch stay apart.
        if uses.max() == 1 or np.array_equal(seams := along_seams(labels, soup.faces), labels):
            raise
    apart = _assemble(soup, seams, solid)
    return replace(
        apart,
        repairs=(*apart.repairs, "Left parts that touch unjoined, as their indices have them."),
    )


def _assemble(soup: Soup, labels: Labels, solid: bool) -> CleanMesh:
    proper = _squeeze([labels[block] for block in soup.faces])
    single = _without_repeats(proper, cancel=solid)
    cut = triangulate(soup.vertices, single)
    distinct = _without_repeats(_squeeze([cut])) if len(cut) > _total(single) else [cut]
    cells, flat = remove_flat(soup.vertices, np.concatenate([cut[:0], *distinct]))
    _require_faces(len(cells))
    kept = np.bincount(cells.ravel(), minlength=len(labels)) > 0
    number = np.where(kept, np.cumsum(kept) - 1, -1)
    mesh = Mesh(soup.vertices[kept], number[cells])
    require_manifold(mesh)
    counts = [
        (
            "Welded {} onto others at the same place.",
            "point",
            int((labels != np.arange(len(labels))).sum()),
        ),
        ("Removed {}.", "degenerate face", _total(soup.faces) - _total(proper) + flat),
        (
            "Removed {}.",
            "inner face" if solid else "repeated face",
            _total(proper) - _total(single),
        ),
        (
            "Cut {} into triangles.",
            "polygon",
            _total([block for block in single if block.shape[1] > 3]),
        ),
        ("Removed {} where polygons overlap.", "triangle", len(cut) - _total(distinct)),
    ]
    repairs = [
        *soup.notes,
        *(text.format(_count(count, noun)) for text, noun, count in counts if count),
    ]
    if not soup.arcs:
        return CleanMesh(mesh, None, tuple(repairs))
    return CleanMesh(
        mesh, _midpoints(mesh, soup, number[labels]), (*repairs, "Kept the second-order nodes.")
    )


def _midpoints(
    mesh: Mesh, soup: Soup, number: Int[np.ndarray, " vertices"]
) -> Float[np.ndarray, "cells 3 3"]:
    """One node an edge, so that curved cells conform even next to flat ones."""
    wanted, middles = edge_keys(mesh.edges), mesh.vertices[mesh.edges].mean(axis=1)
    for ends, middle in soup.arcs:
        keys = edge_keys(number[ends])
        edges = np.searchsorted(wanted, keys).clip(max=len(wanted) - 1)
        found = wanted[edges] == keys
        middles[edges[found]] = middle[found]
    return middles[mesh.cell_edges]


def _squeeze(blocks: list[Polygons]) -> list[Polygons]:
    """One block a size, without sides of no length, and without polygons that have no three sides left."""
    sized: dict[int, list[Polygons]] = {}
    for block in blocks:
        moves = block != np.roll(block, 1, axis=1)
        for part in [block] if moves.all() else by_size(block[moves], moves.sum(axis=1)):
            if part.shape[1] == 4:
                part = part[(part[:, :2] != part[:, 2:]).all(axis=1)]
            if part.shape[1] >= 3 and len(part):
                sized.setdefault(part.shape[1], []).append(part)
    return [np.concatenate(parts) for parts in sized.values()]


def _without_repeats(blocks: list[Polygons], cancel: bool = False) -> list[Polygons]:
    """Keep one copy of a repeated polygon, or none if the copies `cancel`, as walls between two cells do."""
    kept = []
    for block in blocks:
        copies = np.bincount(group_rows(np.sort(block, axis=1)), minlength=len(block))
        kept.append(block[copies == 1 if cancel else copies > 0])
    return [block for block in kept if len(block)]


def _require_faces(count: int) -> None:
    if not count:
        raise InputError(
            "The mesh has no faces with an area: it is empty, or holds only points, lines or degenerate faces. "
            "Export the surface itself; in Gmsh, mesh in 2D and add a Physical Surface or set Mesh.SaveAll = 1."
        )


def _total(blocks: list[Polygons]) -> int:
    return sum(map(len, blocks))


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
