"""VTK's XML formats: unstructured grids, polygonal data and structured grids, in any number of pieces."""

from xml.etree.ElementTree import Element

import numpy as np
from jaxtyping import Int, Shaped

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import Soup, as_points, by_size, checked_indices, join, spans
from jscft.io.meshes.stream import whole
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


def read_vtk_xml(data: bytes) -> Soup:
    document = Document(data)
    kind = setting(document.root, "type")
    if kind not in ("unstructuredgrid", "polydata", "structuredgrid"):
        raise InputError(
            f"A VTK file of the type {document.root.get('type', '')[:40]!r} holds no mesh of its own. "
            "Apply ParaView's Merge Blocks or Extract Surface, and save the result as .vtu or .vtp."
        )
    pieces = document.root.iterfind("*/piece")
    return join([_piece(_Piece(document, piece), kind) for piece in pieces])


class _Piece:
    def __init__(self, document: Document, element: Element) -> None:
        self.document, self.element = document, element

    def find(self, group: str, name: str) -> Element | None:
        return next(
            (
                array
                for array in self.element.iterfind(f"{group}/*")
                if setting(array, "name") == name
            ),
            None,
        )

    def array(
        self, group: str, name: str, count: int | None = None
    ) -> Shaped[np.ndarray, " values"]:
        if (array := self.find(group, name)) is None:
            raise InputError(
                f"A piece has no array '{name}' among its {group}. Export the file again."
            )
        values = self.document.values(array)
        if count is not None and len(values) != count:
            raise truncated(f"the array '{name}' has {len(values):,} of {count:,} values")
        return values

    def lists(
        self, group: str, count: int | None, names: tuple[str, str] = ("connectivity", "offsets")
    ) -> tuple[Shaped[np.ndarray, " all"], Int[np.ndarray, " lists"]]:
        indices, ends = self.array(group, names[0]), self.array(group, names[1])
        if count is not None and len(ends) not in (count, count + (len(ends) > 0 and ends[0] == 0)):
            raise truncated(f"it has {len(ends):,} offsets for {count:,} cells")
        return indices, sizes_from(
            ends if count is None else ends[len(ends) - count :], len(indices)
        )


def _piece(piece: _Piece, kind: str) -> Soup:
    soup, points = Soup(np.empty((0, 3))), piece.element.find("points/*")
    count = integer(piece.element, "numberofpoints")
    if points is not None and (count or kind == "structuredgrid"):
        values, columns = (
            piece.document.values(points),
            2 if integer(points, "numberofcomponents") == 2 else 3,
        )
        if len(values) % columns or (count and len(values) != count * columns):
            raise truncated(f"it has {len(values):,} coordinates for {count:,} points")
        soup.vertices = as_points(values.reshape(-1, columns))
    if kind == "structuredgrid":
        extent = numbers(setting(piece.element, "extent").encode()).clip(-1e9, 1e9)
        add_grid(soup, whole(extent[1::2] - extent[::2] + 1).tolist() if len(extent) == 6 else [0])
    for group, cell in [("polys", POLYGON), ("strips", STRIP)]:
        if count := integer(piece.element, f"numberof{group}"):
            indices, sizes = piece.lists(group, count)
            add_vtk_cells(soup, np.full(count, cell), indices, sizes)
    if count := integer(piece.element, "numberofcells"):
        kinds = whole(piece.array("cells", "types", count))
        if (
            piece.find("celldata", "vtkghosttype") is not None
        ):  # copies of cells that another piece owns
            kinds[whole(piece.array("celldata", "vtkghosttype", count)) & 1 == 1] = EMPTY
        add_vtk_cells(soup, kinds, *piece.lists("cells", count))
        if (kinds == POLYHEDRON).any():
            _add_polyhedra(soup, piece, count)
    return soup


def _add_polyhedra(soup: Soup, piece: _Piece, count: int) -> None:
    if piece.find("cells", "faces") is not None:
        ends = whole(piece.array("cells", "faceoffsets", count))
        add_polyhedra(soup, piece.array("cells", "faces"), np.r_[0, np.unique(ends[ends > 0])][:-1])
        return
    # Since VTK 9.4 the faces are a list of their own, to which cells refer.
    indices, sizes = piece.lists("cells", None, ("face_connectivity", "face_offsets"))
    indices = checked_indices(indices, sizes, len(soup.vertices))
    faces = whole(piece.array("cells", "polyhedron_to_faces"))
    if ((faces < 0) | (faces >= len(sizes))).any():
        raise InputError(
            f"A polyhedron has a face index out of range: there are {len(sizes)} faces. Export it again."
        )
    outer = np.bincount(faces, minlength=len(sizes)) == 1
    soup.walls += by_size(
        indices[spans((np.cumsum(sizes) - sizes)[outer], sizes[outer])], sizes[outer]
    )
