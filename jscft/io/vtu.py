"""Writing a space and functions on it as VTK's Lagrange triangles, for ParaView."""

import base64
import os
import re
import zlib
from collections.abc import Mapping
from xml.sax.saxutils import quoteattr

import numpy as np
from jaxtyping import ArrayLike, Int, Shaped

from jscft.core.errors import InputError
from jscft.fem.space import Space

_LAGRANGE_TRIANGLE = 69
_BLOCK = 1 << 20  # bytes that are compressed together
_TYPES = {"<f8": "Float64", "<i8": "Int64", "<i4": "Int32", "|u1": "UInt8"}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_vtu(
    path: str | os.PathLike[str],
    space: Space,
    point_data: Mapping[str, Shaped[ArrayLike, "dofs *components"]],
) -> None:
    """Write the curved cells, and a number or a vector at each node for every name. No digit is lost."""
    arrays = [
        _array(name, _checked(name, values, space.dofs)) for name, values in point_data.items()
    ]
    cells = np.asarray(space.cell_dofs)[:, vtk_order(space.degree)]
    shown = f" Scalars={quoteattr(next(iter(point_data)))}" if point_data else ""
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64" '
        'compressor="vtkZLibDataCompressor">',
        f'<UnstructuredGrid><Piece NumberOfPoints="{space.dofs}" NumberOfCells="{len(cells)}">',
        f"<PointData{shown}>",
        *arrays,
        "</PointData><Points>",
        _array("Points", np.asarray(space.nodes, "<f8")),
        "</Points><Cells>",
        _array("connectivity", cells.ravel().astype("<i4")),
        _array("offsets", (cells.shape[1] * np.arange(1, len(cells) + 1)).astype("<i8")),
        _array("types", np.full(len(cells), _LAGRANGE_TRIANGLE, np.uint8)),
        "</Cells></Piece></UnstructuredGrid></VTKFile>",
    ]
    with open(path, "w", encoding="utf-8") as file:
        print(*lines, sep="\n", file=file)


def vtk_order(degree: int) -> Int[np.ndarray, " nodes"]:
    """The element's nodes as VTK lists them: corners, sides in turn, then the triangle inside in the same way."""
    shells = []
    for depth in range(degree // 3 + 1):
        side = degree - 3 * depth
        steps = np.arange(1, side)
        first_side = np.stack([side - steps, steps, 0 * steps], axis=1)
        corners = side * np.eye(3 if side else 1, 3, dtype=int)
        shells.append(
            depth + np.vstack([corners, *(np.roll(first_side, turn, axis=1) for turn in range(3))])
        )
    index = np.vstack(shells)
    row = degree - index[:, 0]
    return row * (row + 1) // 2 + index[:, 2]


def _checked(name: str, values: ArrayLike, dofs: int) -> Shaped[np.ndarray, "dofs *components"]:
    if not name or _NOT_XML.search(name):
        raise InputError(
            f"A VTU file cannot hold an array named {name!r}. Give a name without control characters."
        )
    array = np.asarray(values)
    if (
        array.dtype.kind not in "biuf"
        or array.ndim not in (1, 2)
        or len(array) != dofs
        or not array.size
    ):
        raise InputError(
            f"The array {name!r} holds {array.dtype} in shape {array.shape}. "
            f"Give real numbers in shape ({dofs},) or ({dofs}, components), a row for each node."
        )
    return array.astype("<f8" if array.dtype.kind == "f" else "<i8", copy=False)


def _array(name: str, values: Shaped[np.ndarray, "rows *components"]) -> str:
    raw = values.tobytes()
    blocks = [zlib.compress(raw[start : start + _BLOCK], 1) for start in range(0, len(raw), _BLOCK)]
    header = np.array([len(blocks), _BLOCK, len(raw) % _BLOCK, *map(len, blocks)], "<u8")
    text = (base64.b64encode(header.tobytes()) + base64.b64encode(b"".join(blocks))).decode()
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim == 2 else ""
    kind = _TYPES[values.dtype.str]
    return f'<DataArray type="{kind}" Name={quoteattr(name)}{components} format="binary">{text}</DataArray>'
