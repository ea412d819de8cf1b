"""Legacy VTK, ASCII and binary, with cells in the style of version 4.2 or 5.1."""

import re

import numpy as np
from jaxtyping import Int, Shaped

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import Soup, as_points
from jscft.io.meshes.stream import Stream, require_bytes, whole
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
_KINDS |= {
    f"vtktype{name}{8 * size}": f"{name[0]}{size}"
    for name in ("int", "uint")
    for size in (1, 2, 4, 8)
}
_KINDS |= {"vtktypefloat32": "f4", "vtktypefloat64": "f8"}

_START = re.compile(rb"(ascii|binary)(?:\s|#[^\r\n]*+)++dataset\s+(\w+)", re.I)
# Searching for the next of these lines passes over FIELD and METADATA blocks, whatever they hold.
_KEYWORD = re.compile(
    rb"(?P<array>points|[xyz]_coordinates)\s+(?P<length>\d{1,18})\s+(?P<kind>[a-z]\w+)[ \t]*(?:\r?\n)?"
    rb"|(?P<cells>cells|polygons|triangle_strips|vertices|lines)\s+(?P<count>\d{1,18})\s+(?P<size>\d{1,18})"
    rb"(?![ \t]*\d*[ \t]+(?:int|float|double|long|vtk))[ \t]*(?:\r?\n)?"
    rb"|cell_types\s+(?P<types>\d{1,18})[ \t]*(?:\r?\n)?"
    rb"|(?P<triple>dimensions|origin|spacing|aspect_ratio)(?P<values>(?:[ \t]+[-+.\de]+){3})(?![\w.])"
    rb"|(?P<stop>(?:point|cell)_data\s+\d)",
    re.I,
)
_OFFSETS, _CONNECTIVITY = (
    re.compile(name + rb"\s+(\w+)[ \t]*(?:\r?\n)?", re.I)
    for name in (rb"\s*offsets", rb"connectivity")
)
_WORD = re.compile(rb"\s(?!nan|inf)[a-z]")

Cells = tuple[Shaped[np.ndarray, " all"], Int[np.ndarray, " cells"]]


class _Body:
    """The file after its header."""

    def __init__(self, data: bytes, binary: bool) -> None:
        self.data, self.binary, self.position = data if binary else plain(data), binary, 0

    def next(self, pattern: re.Pattern[bytes]) -> re.Match[bytes] | None:
        if found := pattern.search(self.data, self.position):
            self.position = found.end()
        return found

    def array(self, count: int, name: bytes, what: str) -> Shaped[np.ndarray, " count"]:
        kind = _KINDS.get(name.lower().decode())
        if kind is None:
            raise InputError(
                f"The {what} have the type {show(name)}, so the file is truncated or is not VTK."
            )
        if self.binary:
            stream = Stream(self.data, self.position, ">")
            values, self.position = stream.take(count, kind, what), stream.position
            return values
        word = _WORD.search(self.data, self.position - 1)
        end = word.start() + 1 if word else len(self.data)
        values, self.position = numbers(self.data[self.position : end]), end
        if len(values) != count:
            raise truncated(f"its {what} have {len(values):,} of {count:,} numbers")
        return values

    def cells(self, count: int, size: int) -> Cells:
        if not _OFFSETS.match(self.data, self.position):
            return Stream(self.array(size, b"int", "cells")).lists(count, "cells")
        offsets = self._named(_OFFSETS, count, "offsets")
        return self._named(_CONNECTIVITY, size, "cells"), sizes_from(offsets[1:], size)

    def _named(
        self, pattern: re.Pattern[bytes], count: int, what: str
    ) -> Shaped[np.ndarray, " count"]:
        if not (found := self.next(pattern)):
            raise truncated(f"it ends before its {what}")
        return self.array(count, found[1], what)


def read_vtk_legacy(data: bytes) -> Soup:
    data = narrow(data)
    start = _START.search(data)
    if not start:
        raise truncated("it has no lines 'ASCII' or 'BINARY' and 'DATASET', as legacy VTK needs")
    body = _Body(data[start.end() :], start[1].lower() == b"binary")
    arrays: dict[bytes, np.ndarray] = {}
    cells: dict[bytes, Cells] = {}
    while (line := body.next(_KEYWORD)) and not line["stop"]:
        if line["array"]:
            name = line["array"].lower()
            arrays[name] = body.array(
                int(line["length"]) * (3 if name == b"points" else 1), line["kind"], "points"
            )
        elif line["cells"]:
            cells[line["cells"].lower()] = body.cells(int(line["count"]), int(line["size"]))
        elif line["types"]:
            arrays[b"types"] = whole(body.array(int(line["types"]), b"int", "cell types"))
        else:
            arrays[line["triple"].lower().replace(b"aspect_ratio", b"spacing")] = numbers(
                line["values"]
            )
    soup = Soup(as_points(arrays.get(b"points", np.empty(0)).reshape(-1, 3)))
    if (
        start[2].lower() in (b"structured_grid", b"structured_points", b"rectilinear_grid")
        and b"dimensions" in arrays
    ):
        dimensions = whole(arrays[b"dimensions"]).tolist()
        if start[2].lower() != b"structured_grid":
            soup.vertices = _lattice(dimensions, arrays)
        add_grid(soup, dimensions)
    for name, kind in [(b"polygons", POLYGON), (b"triangle_strips", STRIP)]:
        if name in cells:
            add_vtk_cells(soup, np.full(len(cells[name][1]), kind), *cells[name])
    if b"cells" in cells:
        (indices, sizes), kinds = cells[b"cells"], arrays.get(b"types", np.empty(0, int))
        add_vtk_cells(soup, kinds, indices, sizes)
        own = sizes[kinds == POLYHEDRON]
        add_polyhedra(soup, indices[np.repeat(kinds == POLYHEDRON, sizes)], np.cumsum(own) - own)
    return soup


def _lattice(
    dimensions: list[int], arrays: dict[bytes, np.ndarray]
) -> Shaped[np.ndarray, "points 3"]:
    """The points of a grid that is given by its axes."""
    require_bytes(24 * np.prod(np.maximum(dimensions, 1), dtype=float))
    origin, spacing = arrays.get(b"origin", np.zeros(3)), arrays.get(b"spacing", np.ones(3))
    with np.errstate(all="ignore"):  # the clean-up refuses what is not finite
        axes = [
            arrays.get(
                b"%c_coordinates" % name, origin[axis] + spacing[axis] * np.arange(dimensions[axis])
            )
            for axis, name in enumerate(b"xyz")
        ]
    if [len(axis) for axis in axes] != dimensions:
        raise truncated(f"its coordinates do not fit a grid of {dimensions}")
    return as_points(
        np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    )
