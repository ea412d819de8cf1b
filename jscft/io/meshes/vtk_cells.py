"""VTK's cell types, which the legacy and the XML formats share."""

import math

import numpy as np
from jaxtyping import Int, Shaped

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import (
    Soup,
    by_size,
    checked_indices,
    require_finite,
    side_ends,
    spans,
)
from jscft.io.meshes.cells import (
    HEXAHEDRON,
    PYRAMID,
    QUAD,
    TETRAHEDRON,
    TRIANGLE,
    WEDGE,
    Shape,
    add_cells,
    strip_triangles,
)
from jscft.io.meshes.stream import Stream, whole
from jscft.io.meshes.text import truncated

EMPTY, STRIP, POLYGON, POLYHEDRON = 0, 6, 7, 42
_QUADRATIC_POLYGON, _LAGRANGE_HEXAHEDRON = 36, 72
_POINTS_AND_LINES = {EMPTY, 1, 2, 3, 4, 21, 35, 68, 75}
_ROW_BY_ROW = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # pixels and voxels

# A shape and its order; that of a Lagrange cell follows from its number of nodes.
_TYPES: dict[int, tuple[Shape, int | None]] = {
    **{
        kind: (shape, 1) for kind, shape in [(5, TRIANGLE), (8, QUAD), (9, QUAD), (10, TETRAHEDRON)]
    },
    **{
        kind: (shape, 1)
        for kind, shape in [(11, HEXAHEDRON), (12, HEXAHEDRON), (13, WEDGE), (14, PYRAMID)]
    },
    **{
        kind: (shape, 2)
        for kind, shape in enumerate([TRIANGLE, QUAD, TETRAHEDRON, HEXAHEDRON, WEDGE, PYRAMID], 22)
    },
    **{
        kind: (shape, 2)
        for kind, shape in [(28, QUAD), (29, HEXAHEDRON), (32, WEDGE), (33, HEXAHEDRON)]
    },
    **{kind: (shape, 2) for kind, shape in [(34, TRIANGLE), (37, PYRAMID)]},
    **{
        kind: (shape, None)
        for kind, shape in enumerate([TRIANGLE, QUAD, TETRAHEDRON, HEXAHEDRON, WEDGE], 69)
    },
}
_WITH_BUBBLES = {(69, 7), (71, 15), (73, 21)}  # second-order Lagrange cells with further nodes
_ODD_COUNTS = {
    (24, 14),
    (27, 14),
    (33, 24),
    (34, 7),
    (37, 19),
    *_WITH_BUBBLES,
}  # some faces have a centre
_PRISMS = {15: 10, 16: 12}  # over a pentagon and a hexagon
_PARTLY_QUADRATIC = {30: (QUAD, 6, "01 23"), 31: (WEDGE, 12, "01 12 20 34 45 53")}

Sizes = Int[np.ndarray, " cells"]


def sizes_from(ends: Shaped[np.ndarray, " cells"], available: int) -> Sizes:
    """The lengths of cells from where each ends in a list of this many indices."""
    sizes = np.diff(whole(ends), prepend=0)
    if (sizes < 0).any() or sizes.sum() != available:
        raise truncated(f"the offsets of its cells do not add up to its {available:,} indices")
    return sizes


def add_vtk_cells(
    soup: Soup, kinds: Sizes, indices: Shaped[np.ndarray, " all"], sizes: Sizes
) -> None:
    """Add all cells but polyhedra, whose faces are stored in ways of their own."""
    if len(kinds) != len(sizes):
        raise truncated(f"it has {len(kinds):,} cell types for {len(sizes):,} cells")
    ignored = np.isin(kinds, [*_POINTS_AND_LINES, POLYHEDRON])
    indices, sizes = indices[np.repeat(~ignored, sizes)], sizes * ~ignored
    indices, starts = (
        checked_indices(indices, sizes, len(soup.vertices), "Cell"),
        np.cumsum(sizes) - sizes,
    )
    for kind in np.unique(kinds[~ignored]).tolist():
        chosen = kinds == kind
        own = indices[spans(starts[chosen], sizes[chosen])]
        if kind == STRIP:
            soup.faces.append(strip_triangles(own, sizes[chosen]))
            continue
        for nodes in by_size(own, sizes[chosen]):
            _add_block(soup, kind, nodes)


def _add_block(soup: Soup, kind: int, nodes: Int[np.ndarray, "cells nodes"]) -> None:
    count, half = nodes.shape[1], nodes.shape[1] // 2
    shape, order = _TYPES.get(kind, (None, None))
    if shape and not order:
        order = (
            2
            if (kind, count) in _WITH_BUBBLES
            else dict(zip(shape.complete, range(1, 11), strict=True)).get(count)
        )
    if kind == POLYGON:
        soup.faces.append(nodes)
    elif kind == _QUADRATIC_POLYGON and count == 2 * half:
        require_finite(soup.vertices, nodes)
        soup.faces.append(nodes[:, :half])
        soup.arcs.append((side_ends(nodes[:, :half]), soup.vertices[nodes[:, half:].ravel()]))
    elif _PRISMS.get(kind) == count:
        lower, upper = side_ends(nodes[:, :half]), side_ends(nodes[:, half:])
        soup.walls += [nodes[:, :half], nodes[:, half:], np.hstack([lower, upper[:, ::-1]])]
    elif kind in _PARTLY_QUADRATIC and _PARTLY_QUADRATIC[kind][1] == count:
        shape, _, edges = _PARTLY_QUADRATIC[kind]
        require_finite(soup.vertices, nodes)
        add_cells(soup, shape, 1, nodes)
        for node, (a, b) in enumerate(map(list, edges.split()), shape.corners):
            soup.arcs.append((nodes[:, [int(a), int(b)]], soup.vertices[nodes[:, node]]))
    elif (
        shape
        and order
        and (
            (kind, count) in _ODD_COUNTS
            or count in (shape.nodes(order, full) for full in (False, True))
        )
    ):
        # The count must be exact, because Gmsh writes cells of any higher order under the quadratic types.
        if kind == _LAGRANGE_HEXAHEDRON and order > 1:
            nodes = _in_present_numbering(soup, nodes, order)
        add_cells(soup, shape, order, nodes[:, _ROW_BY_ROW.get(kind, slice(None))])
    else:
        raise InputError(
            f"Cells of VTK type {kind} with {count} points cannot be read. "
            "From Gmsh, save as .msh; otherwise apply ParaView's Extract Surface and Triangulate, and save the result."
        )


def _in_present_numbering(
    soup: Soup, nodes: Int[np.ndarray, "cells nodes"], order: int
) -> Int[np.ndarray, "cells nodes"]:
    """VTK 9 swapped the last two edges, and version numbers from other programs do not tell which way a file has it."""
    require_finite(soup.vertices, nodes)
    eleventh, twelfth = (8 + (order - 1) * edge + np.arange(order - 1) for edge in (10, 11))
    a, b, c, d = (
        soup.vertices[nodes[:, part]].mean(axis=1) for part in (eleventh, twelfth, [2, 6], [3, 7])
    )
    if np.sum((a - b) * (c - d)) < 0:
        nodes[:, np.r_[eleventh, twelfth]] = nodes[:, np.r_[twelfth, eleventh]]
    return nodes


def add_polyhedra(
    soup: Soup, values: Shaped[np.ndarray, " all"], heads: Int[np.ndarray, " cells"]
) -> None:
    """Add cells that begin at `heads` with their number of faces, and go on with each face's size and corners."""
    if len(heads) and not 0 <= heads.min() <= heads.max() < len(values):
        raise truncated("it ends before its polyhedra do")
    count = sum(whole(values[heads]).tolist())
    indices, sizes = Stream(np.delete(values, heads)).lists(count, "polyhedra")
    soup.walls += by_size(checked_indices(indices, sizes, len(soup.vertices)), sizes)


def add_grid(soup: Soup, dimensions: list[int]) -> None:
    """Add the cells of a structured grid, whose first index runs fastest."""
    if min(dimensions) < 1 or math.prod(dimensions) != len(soup.vertices):
        raise truncated(f"it has {len(soup.vertices):,} points for a grid of {dimensions}")
    grid = np.arange(len(soup.vertices)).reshape(dimensions[::-1]).squeeze()
    if grid.ndim < 2:
        return
    sheets = (
        [grid]
        if grid.ndim == 2
        else [np.moveaxis(grid, axis, 0)[end] for axis in range(3) for end in (0, -1)]
    )
    for sheet in sheets:
        quads = np.stack([sheet[:-1, :-1], sheet[:-1, 1:], sheet[1:, 1:], sheet[1:, :-1]], axis=-1)
        (soup.faces if grid.ndim == 2 else soup.walls).append(quads.reshape(-1, 4))
