"""VTK's XML formats: unstructured grids, polygonal data and structured grids, in many pieces."""

from xml.etree.ElementTree import Element

import numpy as np
from jaxtyping import Float, Int, Shaped

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import Soup, as_points, by_size, checked_indices, join, spans
from jscft.io.meshes.cells import list_starts
from jscft.io.meshes.stream import Lists, whole
from jscft.io.meshes.text import numbers, truncated
from jscft.io.meshes.vtk_arrays import Document, integer, setting
from jscft.io.meshes.vtk_cells import (
    EMPTY,
    POLYGON,
    POLYHEDRON,
    STRIP,
    add_grid,
    add_polyhedra,
    add_vtk_cells,
    sizes_from,
)

_DUPLICATE_CELL = 1  # the bit of vtkGhostType for a copy of a cell that another piece owns
_LARGEST_EXTENT = 1e9  # beyond any grid, and safe to subtract


def read_vtk_xml(data: bytes) -> Soup:
    """The cells of all the file's pieces."""
    document = Document(data)
    dataset = setting(document.root, "type")
    if dataset not in ("unstructuredgrid", "polydata", "structuredgrid"):
        as_written = document.root.get("type", "")[:40]
        raise InputError(
            f"A VTK file of the type {as_written!r} holds no mesh of its own. Apply ParaView's "
            "Merge Blocks or Extract Surface, and save the result as .vtu or .vtp."
        )
    pieces = [_Piece(document, element) for element in document.root.iterfind("*/piece")]
    return join([_read_piece(piece, is_structured=dataset == "structuredgrid") for piece in pieces])


class _Piece:
    """A Piece element. Its arrays are named, and stand in groups such as "cells" or "polys"."""

    def __init__(self, document: Document, element: Element) -> None:
        self.document = document
        self.element = element

    def count(self, group: str) -> int:
        """How many points or cells the piece declares in this group."""
        return integer(self.element, f"numberof{group}")

    def find(self, group: str, name: str) -> Element | None:
        """The first array of this name."""
        for array in self.element.iterfind(f"{group}/*"):
            if setting(array, "name") == name:
                return array
        return None

    def array(self, group: str, name: str) -> Shaped[np.ndarray, " values"]:
        """The values of an array that must exist."""
        array = self.find(group, name)
        if array is None:
            raise InputError(
                f"A piece has no array '{name}' among its {group}. Export the file again."
            )
        return self.document.values(array)

    def cell_integers(self, group: str, name: str) -> Int[np.ndarray, " cells"]:
        """An array that must have one value for each cell."""
        values = self.array(group, name)
        count = self.count("cells")
        if len(values) != count:
            raise truncated(f"the array '{name}' has {len(values):,} of {count:,} values")
        return whole(values)

    def cells(self, group: str) -> Lists:
        """The indices and the sizes of a group's cells."""
        count = self.count(group)
        indices = self.array(group, "connectivity")
        ends = self.array(group, "offsets")
        if len(ends) == count + 1 and ends[0] == 0:  # some programs list the first start too
            ends = ends[1:]
        if len(ends) != count:
            raise truncated(f"it has {len(ends):,} offsets for {count:,} cells")
        return indices, sizes_from(ends, len(indices))


def _read_piece(piece: _Piece, is_structured: bool) -> Soup:
    soup = Soup(_points(piece, is_structured))
    if is_structured:
        add_grid(soup, _dimensions(piece))
    for group, cell_type in ("polys", POLYGON), ("strips", STRIP):
        if piece.count(group):
            indices, sizes = piece.cells(group)
            add_vtk_cells(soup, np.full(len(sizes), cell_type), indices, sizes)
    if piece.count("cells"):
        _add_unstructured(soup, piece)
    return soup


def _points(piece: _Piece, is_structured: bool) -> Float[np.ndarray, "points 3"]:
    """A structured grid declares no count: its extent stands for one."""
    array = piece.element.find("points/*")
    count = piece.count("points")
    if array is None or not (count or is_structured):
        return np.empty((0, 3))
    values = piece.document.values(array)
    columns = 2 if integer(array, "numberofcomponents") == 2 else 3
    if len(values) % columns or (count and len(values) != count * columns):
        raise truncated(f"it has {len(values):,} coordinates for {count:,} points")
    return as_points(values.reshape(-1, columns))


def _dimensions(piece: _Piece) -> list[int]:
    """The points along each axis, from the first and last indices that the extent lists."""
    extent = numbers(setting(piece.element, "extent").encode())
    if len(extent) != 6:
        return [0]  # which `add_grid` refuses
    first, last = extent.clip(-_LARGEST_EXTENT, _LARGEST_EXTENT).reshape(3, 2).T
    return whole(last - first + 1).tolist()


def _add_unstructured(soup: Soup, piece: _Piece) -> None:
    types = piece.cell_integers("cells", "types")
    if piece.find("celldata", "vtkghosttype") is not None:
        ghost_bits = piece.cell_integers("celldata", "vtkghosttype")
        types[(ghost_bits & _DUPLICATE_CELL) != 0] = EMPTY
    indices, sizes = piece.cells("cells")
    add_vtk_cells(soup, types, indices, sizes)
    if not (types == POLYHEDRON).any():
        return
    if piece.find("cells", "faces") is not None:
        _add_polyhedra_with_own_faces(soup, piece)
    else:
        _add_polyhedra_with_shared_faces(soup, piece)


def _add_polyhedra_with_own_faces(soup: Soup, piece: _Piece) -> None:
    """Before VTK 9.4, each cell lists its faces. Other cells have no end of their own."""
    ends = piece.cell_integers("cells", "faceoffsets")
    starts = np.r_[0, np.unique(ends[ends > 0])][:-1]
    add_polyhedra(soup, piece.array("cells", "faces"), starts)


def _add_polyhedra_with_shared_faces(soup: Soup, piece: _Piece) -> None:
    """Since VTK 9.4 the faces are a list of their own, to which cells refer."""
    indices = piece.array("cells", "face_connectivity")
    sizes = sizes_from(piece.array("cells", "face_offsets"), len(indices))
    indices = checked_indices(indices, sizes, len(soup.vertices))
    faces = whole(piece.array("cells", "polyhedron_to_faces"))
    if ((faces < 0) | (faces >= len(sizes))).any():
        raise InputError(
            f"A polyhedron has a face index out of range: there are {len(sizes)} faces. "
            "Export it again."
        )
    is_outer = np.bincount(faces, minlength=len(sizes)) == 1
    outer_indices = indices[spans(list_starts(sizes)[is_outer], sizes[is_outer])]
    soup.walls += by_size(outer_indices, sizes[is_outer])
