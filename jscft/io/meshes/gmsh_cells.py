"""Gmsh's element types, and its node tags."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import Soup
from jscft.io.meshes.cells import (
    HEXAHEDRON,
    PYRAMID,
    QUAD,
    TETRAHEDRON,
    TRIANGLE,
    WEDGE,
    Shape,
    add_cells,
)

Block = tuple[int, Int[np.ndarray, "cells nodes"]]  # a type and node tags

_LINE = Shape(2, "01", "", tuple(range(2, 12)))
_HEXAHEDRON = replace(
    HEXAHEDRON, edges="01 03 04 12 15 23 26 37 45 47 56 67", faces="0321 0154 0473 1265 2376 4567"
)
_WEDGE = replace(WEDGE, edges="01 02 03 12 14 25 34 35 45", faces="0143 0352 1254 021 345")

# Each shape's types with all their nodes, from order 1, and with nodes on the edges only, from order 2.
_FAMILIES = [
    (Shape(1, "", "", (1,)), [15], []),
    (_LINE, [1, 8, 26, 27, 28, *range(62, 67)], []),
    (TRIANGLE, [2, 9, 21, 23, 25, *range(42, 47)], [9, 20, 22, 24, *range(52, 57)]),
    (QUAD, [3, 10, 36, 37, 38, *range(47, 52)], [16, 39, 40, 41, *range(57, 62)]),
    (
        replace(TETRAHEDRON, edges="01 12 20 30 32 31"),
        [4, 11, 29, 30, 31, *range(71, 76)],
        [11, 137, 32, 33, *range(79, 84)],
    ),
    (_HEXAHEDRON, [5, 12, *range(92, 99)], [17, *range(99, 106)]),
    (_WEDGE, [6, 13, 90, 91, *range(106, 111)], [18, *range(111, 118)]),
    (
        replace(PYRAMID, edges="01 03 04 12 14 23 24 34"),
        [7, 14, *range(118, 125)],
        [19, *range(125, 132)],
    ),
]
TYPES = {
    kind: (shape, order, shape.nodes(order, complete))
    for shape, full, hollow in _FAMILIES
    for kinds, lowest, complete in [(full, 1, True), (hollow, 2, False)]
    for order, kind in enumerate(kinds, lowest)
}


def node_count(kind: int) -> int:
    if kind not in TYPES:
        raise InputError(
            f"The Gmsh element type {kind} is not known. Save the mesh with standard elements."
        )
    return TYPES[kind][2]


def assemble(
    tags: Int[np.ndarray, " points"], points: Float[np.ndarray, "points 3"], blocks: list[Block]
) -> Soup:
    """Cells from node tags, which may be sparse and in any order."""
    soup, order = Soup(points), np.argsort(tags, kind="stable")
    known = np.append(tags[order], np.iinfo(np.int64).max)
    for kind in sorted({kind for kind, _ in blocks if TYPES[kind][0].faces}):
        wanted = np.concatenate([nodes for other, nodes in blocks if other == kind])
        places = np.searchsorted(known, wanted)
        missing = (known[places] != wanted) | (wanted < 0)
        if missing.any():
            raise InputError(
                f"Element {missing.any(axis=1).argmax() + 1} of type {kind} has the node index {wanted[missing][0]}, "
                "which is out of range: $Nodes has no such tag. Save the mesh again."
            )
        add_cells(soup, *TYPES[kind][:2], order[places])
    return soup
