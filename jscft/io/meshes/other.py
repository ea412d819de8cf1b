"""The remaining formats of meshio.

They are read in a process of their own, since meshio exits or hangs on some files.
"""

import codecs
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from jaxtyping import Int, Shaped

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import Soup, as_points, checked_indices
from jscft.io.meshes.stream import byte_limit
from jscft.io.meshes.text import narrow
from jscft.io.meshes.vtk_cells import POLYGON, add_vtk_cells

# The time that meshio may take.
SECONDS = 20.0
SECONDS_PER_MEGABYTE = 2.0

_WORKER = Path(__file__).with_name("meshio_worker.py")
_ADVICE = "It may be truncated or damaged: export it again, if possible as PLY, OBJ, Gmsh or VTU."
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_NASTRAN_SUFFIXES = (".bdf", ".nas", ".fem")
_WALL = "wall"  # the worker's name for the faces of polyhedra

# meshio numbers nodes as VTK does. A number after the name counts the nodes.
_VTK_TYPES = {
    "triangle": 5,
    "triangle6": 22,
    "triangle7": 34,
    "triangle10": 69,
    "triangle15": 69,
    "pixel": 8,
    "quad": 9,
    "quad8": 23,
    "quad9": 28,
    "quad16": 70,
    "quad25": 70,
    "polygon": POLYGON,
    "tetra": 10,
    "tetra10": 24,
    "tetra14": 24,
    "hexahedron": 12,
    "hexahedron20": 25,
    "hexahedron24": 33,
    "hexahedron27": 29,
    "wedge": 13,
    "wedge15": 26,
    "wedge18": 32,
    "pyramid": 14,
    "pyramid13": 27,
    "pyramid14": 27,
}


def meshio_knows(path: Path) -> bool:
    """Whether meshio has a reader for this file's suffix."""
    import meshio

    return path.name.lower().endswith(tuple(meshio.extension_to_filetypes))


def read_other(path: Path, data: bytes) -> Soup:
    """The cells that meshio finds in the file at `path`, whose content is `data`."""
    arrays = _run_meshio(path, data)
    points = arrays.pop("points")
    soup = Soup(as_points(points) if points.size else np.empty((0, 3)))
    for key, nodes in arrays.items():
        cell_name = key.split()[1]
        if nodes.size and not cell_name.startswith(("vertex", "line")):
            _add_block(soup, cell_name, nodes)
    return soup


def _add_block(soup: Soup, cell_name: str, nodes: Int[np.ndarray, "cells nodes"]) -> None:
    if nodes.ndim != 2 or cell_name not in (*_VTK_TYPES, _WALL):
        raise InputError(
            f"Cells of the type '{cell_name}' cannot be read from this format. "
            "Export as Gmsh or VTU."
        )
    sizes = np.full(len(nodes), nodes.shape[1])
    if cell_name == _WALL:
        indices = checked_indices(nodes.ravel(), sizes, len(soup.vertices))
        soup.walls.append(indices.reshape(nodes.shape))
    else:
        add_vtk_cells(soup, np.full(len(nodes), _VTK_TYPES[cell_name]), nodes.ravel(), sizes)


def _run_meshio(path: Path, data: bytes) -> dict[str, Shaped[np.ndarray, "..."]]:
    """The arrays that `meshio_worker.py` makes of the file."""
    seconds = SECONDS + SECONDS_PER_MEGABYTE * len(data) / 1e6
    memory = 2 * byte_limit()
    with tempfile.TemporaryDirectory() as folder:
        source = _suited_to_meshio(path, data, folder)
        target = Path(folder, "mesh.npz")
        # -P keeps this folder, whose modules are named after formats, off the worker's import path.
        command = [sys.executable, "-P", str(_WORKER), str(source), str(target), str(memory)]
        try:
            worker = subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=seconds
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"meshio did not finish reading the file in {seconds:.0f} s. {_ADVICE}"
            ) from None
        if worker.returncode:
            raise _failure((worker.stdout + worker.stderr).decode(errors="replace"))
        with np.load(target, allow_pickle=False) as arrays:
            return dict(arrays)


def _suited_to_meshio(path: Path, data: bytes, folder: str) -> Path:
    """The file, or a copy in `folder` without the harmless traits that meshio refuses."""
    suited = narrow(data) if data.startswith(_BYTE_ORDER_MARKS) else data
    if path.suffix.lower() in _NASTRAN_SUFFIXES and b"BEGIN BULK" not in suited:
        suited = b"BEGIN BULK\n" + suited
    if suited is data:  # in place, it can refer to the files beside it
        return path.resolve()
    copy = Path(folder, path.name.removesuffix(".gz"))
    copy.write_bytes(suited)
    return copy


def _failure(output: str) -> InputError:
    """The error for a worker that printed this and failed."""
    missing = re.search(r"No module named '(\w+)", output)
    if missing:
        return InputError(
            f"meshio needs another package for this format: run `pip install {missing[1]}`."
        )
    cause = output.strip().splitlines()[-1] if "Traceback" in output else " ".join(output.split())
    return InputError(f"meshio cannot read the file ({cause[:200]}). {_ADVICE}")
