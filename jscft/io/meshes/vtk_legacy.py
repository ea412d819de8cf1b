"""Legacy VTK, ASCII and binary, with cells in the style of version 4.2 or 5.1."""

import re

import numpy as np
from jaxtyping import Int, Shaped

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import Soup, as_points
from jscft.io.meshes.cells import list_starts
from jscft.io.meshes.stream import SIZED_KINDS, Lists, Stream, require_bytes, whole
from jscft.io.meshes.text import narrow, numbers, plain, show, truncated
from jscft.io.meshes.vtk_cells import (
    POLYGON,
    POLYHEDRON,
    STRIP,
    add_grid,
    add_polyhedra,
    add_vtk_cells,
    sizes_from,
)

_KINDS = {
    "char": "i1",
    "short": "i2",
    "int": "i4",
    "long": "i8",
    "float": "f4",
    "double": "f8",
    "vtkidtype": "i4",
}
_KINDS |= {f"unsigned_{name}": f"u{kind[1]}" for name, kind in _KINDS.items()}
_KINDS |= {f"vtktype{name}": kind for name, kind in SIZED_KINDS.items()}

_BYTES_PER_POINT = 24
_GRIDS_BY_AXES = (b"structured_points", b"rectilinear_grid")
_GRIDS = (b"structured_grid", *_GRIDS_BY_AXES)

_HEADER = re.compile(
    rb"(?P<encoding>ascii|binary)(?:\s|#[^\r\n]*+)++dataset\s+(?P<dataset>\w+)", re.I
)
_LINE_END = rb"[ \t]*(?:\r?\n)?"
_ARRAY_LINE = rb"(?P<array>points|[xyz]_coordinates)\s+(?P<length>\d{1,18})\s+(?P<kind>[a-z]\w+)"
_CELLS_LINE = (
    rb"(?P<cells>cells|polygons|triangle_strips|vertices|lines)"
    rb"\s+(?P<count>\d{1,18})\s+(?P<size>\d{1,18})"
    rb"(?![ \t]*\d*[ \t]+(?:int|float|double|long|vtk))"  # with a type, it is an array of a FIELD
)
_TYPES_LINE = rb"cell_types\s+(?P<types>\d{1,18})"
_TRIPLE_LINE = (
    rb"(?P<triple>dimensions|origin|spacing|aspect_ratio)"
    rb"(?P<values>(?:[ \t]+[-+.\de]+){3})(?![\w.])"
)
_DATA_LINE = rb"(?P<data>(?:point|cell)_data\s+\d)"  # the geometry ends here
# Searching for the next of these lines passes over FIELD and METADATA blocks, whatever they hold.
_KEYWORD_LINE = re.compile(
    rb"(?:%b|%b|%b)%b|%b|%b"
    % (_ARRAY_LINE, _CELLS_LINE, _TYPES_LINE, _LINE_END, _TRIPLE_LINE, _DATA_LINE),
    re.I,
)
_OFFSETS_LINE = re.compile(rb"\s*offsets\s+(?P<kind>\w+)" + _LINE_END, re.I)
_CONNECTIVITY_LINE = re.compile(rb"connectivity\s+(?P<kind>\w+)" + _LINE_END, re.I)
_BLANK_BEFORE_WORD = re.compile(rb"\s(?!nan|inf)[a-z]")

Arrays = dict[bytes, Shaped[np.ndarray, " values"]]  # by their keywords, in lower case


def read_vtk_legacy(data: bytes) -> Soup:
    """The cells of polygonal data, or of an unstructured or structured grid."""
    data = narrow(data)
    header = _HEADER.search(data)
    if not header:
        raise truncated("it has no lines 'ASCII' or 'BINARY' and 'DATASET', as legacy VTK needs")
    body = _Body(data[header.end() :], is_binary=header["encoding"].lower() == b"binary")
    arrays, cells = _read_geometry(body)

    soup = Soup(as_points(arrays.get(b"points", np.empty(0)).reshape(-1, 3)))
    dataset = header["dataset"].lower()
    if dataset in _GRIDS and b"dimensions" in arrays:
        dimensions = whole(arrays[b"dimensions"]).tolist()
        if dataset in _GRIDS_BY_AXES:
            soup.vertices = _grid_points(dimensions, arrays)
        add_grid(soup, dimensions)
    for keyword, cell_type in (b"polygons", POLYGON), (b"triangle_strips", STRIP):
        if keyword in cells:
            indices, sizes = cells[keyword]
            add_vtk_cells(soup, np.full(len(sizes), cell_type), indices, sizes)
    if b"cells" in cells:
        _add_unstructured(soup, arrays.get(b"cell_types", np.empty(0, int)), cells[b"cells"])
    return soup


class _Body:
    """A position in the file after its header."""

    def __init__(self, data: bytes, is_binary: bool) -> None:
        self._data = data if is_binary else plain(data)
        self._is_binary = is_binary
        self._position = 0

    def find(self, pattern: re.Pattern[bytes]) -> re.Match[bytes] | None:
        """Move past the next match, if there is one."""
        found = pattern.search(self._data, self._position)
        if found:
            self._position = found.end()
        return found

    def array(self, count: int, type_name: bytes, what: str) -> Shaped[np.ndarray, " count"]:
        """The values that begin here."""
        kind = _KINDS.get(type_name.lower().decode())
        if kind is None:
            raise InputError(
                f"The {what} have the type {show(type_name)}, "
                "so the file is truncated or is not VTK."
            )
        if self._is_binary:
            stream = Stream(self._data, self._position, ">")
            values = stream.take(count, kind, what)
            self._position = stream.position
        else:
            values = self._numbers_up_to_next_word()
            if len(values) != count:
                raise truncated(f"its {what} have {len(values):,} of {count:,} numbers")
        return values

    def cells(self, count: int, size: int) -> Lists:
        """The cells that begin here: each after its size (4.2), or in two arrays (5.1)."""
        if not _OFFSETS_LINE.match(self._data, self._position):
            return Stream(self.array(size, b"int", "cells")).lists(count, "cells")
        offsets = self._array_after(_OFFSETS_LINE, count, "offsets")
        indices = self._array_after(_CONNECTIVITY_LINE, size, "cells")
        return indices, sizes_from(offsets[1:], size)

    def _numbers_up_to_next_word(self) -> Shaped[np.ndarray, " count"]:
        start = self._position
        blank = _BLANK_BEFORE_WORD.search(self._data, start - 1)
        self._position = blank.start() + 1 if blank else len(self._data)
        return numbers(self._data[start : self._position])

    def _array_after(
        self, line: re.Pattern[bytes], count: int, what: str
    ) -> Shaped[np.ndarray, " count"]:
        found = self.find(line)
        if not found:
            raise truncated(f"it ends before its {what}")
        return self.array(count, found["kind"], what)


def _read_geometry(body: _Body) -> tuple[Arrays, dict[bytes, Lists]]:
    """The arrays and the lists of cells that come before the data on them."""
    arrays: Arrays = {}
    cells = {}
    while (line := body.find(_KEYWORD_LINE)) and not line["data"]:
        if line["array"]:
            keyword = line["array"].lower()
            components = 3 if keyword == b"points" else 1
            arrays[keyword] = body.array(components * int(line["length"]), line["kind"], "points")
        elif line["cells"]:
            cells[line["cells"].lower()] = body.cells(int(line["count"]), int(line["size"]))
        elif line["types"]:
            arrays[b"cell_types"] = whole(body.array(int(line["types"]), b"int", "cell types"))
        else:
            keyword = line["triple"].lower().replace(b"aspect_ratio", b"spacing")
            arrays[keyword] = numbers(line["values"])
    return arrays, cells


def _add_unstructured(soup: Soup, types: Int[np.ndarray, " cells"], cells: Lists) -> None:
    indices, sizes = cells
    add_vtk_cells(soup, types, indices, sizes)
    is_polyhedron = types == POLYHEDRON
    add_polyhedra(soup, indices[np.repeat(is_polyhedron, sizes)], list_starts(sizes[is_polyhedron]))


def _grid_points(dimensions: list[int], arrays: Arrays) -> Shaped[np.ndarray, "points 3"]:
    """The points of a grid that is given by its axes, or by an origin and spacings."""
    require_bytes(_BYTES_PER_POINT * np.prod(np.maximum(dimensions, 1), dtype=float))
    origin = arrays.get(b"origin", np.zeros(3))
    spacing = arrays.get(b"spacing", np.ones(3))
    axes = []
    for axis, keyword in enumerate([b"x_coordinates", b"y_coordinates", b"z_coordinates"]):
        with np.errstate(all="ignore"):  # the clean-up refuses what is not finite
            evenly_spaced = origin[axis] + spacing[axis] * np.arange(dimensions[axis])
        axes.append(arrays.get(keyword, evenly_spaced))
    if [len(coordinates) for coordinates in axes] != dimensions:
        raise truncated(f"its coordinates do not fit a grid of {dimensions}")
    z, y, x = np.meshgrid(axes[2], axes[1], axes[0], indexing="ij")  # x runs fastest
    return as_points(np.stack([x, y, z], axis=-1).reshape(-1, 3))
