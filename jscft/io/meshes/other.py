"""The remaining formats of meshio, read in a process of their own, since it exits or hangs on some files."""

import codecs
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from jscft.core.errors import InputError
from jscft.geometry.repair.soup import Soup, as_points, checked_indices
from jscft.io.meshes.stream import byte_limit
from jscft.io.meshes.text import narrow
from jscft.io.meshes.vtk_cells import POLYGON, add_vtk_cells

SECONDS = 20.0
SECONDS_PER_MEGABYTE = 2.0

# meshio numbers nodes as VTK does. A number after the name counts the nodes.
_VTK_TYPES = {
    "triangle": 5,
    "quad": 9,
    "tetra": 10,
    "hexahedron": 12,
    "wedge": 13,
    "pyramid": 14,
    "pixel": 8,
}
_VTK_TYPES |= {
    "triangle6": 22,
    "quad8": 23,
    "tetra10": 24,
    "hexahedron20": 25,
    "wedge15": 26,
    "pyramid13": 27,
}
_VTK_TYPES |= {
    "quad9": 28,
    "hexahedron27": 29,
    "wedge18": 32,
    "hexahedron24": 33,
    "triangle7": 34,
    "pyramid14": 27,
}
_VTK_TYPES |= {
    "triangle10": 69,
    "triangle15": 69,
    "quad16": 70,
    "quad25": 70,
    "tetra14": 24,
    "polygon": POLYGON,
}


def meshio_knows(path: Path) -> bool:
    import meshio

    return path.name.lower().endswith(tuple(meshio.extension_to_filetypes))


def read_other(path: Path, data: bytes) -> Soup:
    arrays = _run_meshio(path, data)
    points = arrays.pop("points")
    soup = Soup(as_points(points) if points.size else np.empty((0, 3)))
    for key, nodes in arrays.items():
        name = key.split()[1]
        if not nodes.size or re.match(r"vertex|line", name):
            continue
        if nodes.ndim != 2 or name not in (*_VTK_TYPES, "wall"):
            raise InputError(
                f"Cells of the type '{name}' cannot be read from this format. Export as Gmsh or VTU."
            )
        sizes = np.full(len(nodes), nodes.shape[1])
        if name == "wall":
            soup.walls.append(
                checked_indices(nodes.ravel(), sizes, len(soup.vertices)).reshape(nodes.shape)
            )
        else:
            add_vtk_cells(soup, np.full(len(nodes), _VTK_TYPES[name]), nodes.ravel(), sizes)
    return soup


def _suit_meshio(path: Path, data: bytes, folder: str) -> Path:
    """The file, or a copy without the harmless traits that meshio refuses."""
    suited = (
        narrow(data)
        if data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        else data
    )
    if path.suffix.lower() in (".bdf", ".nas", ".fem") and b"BEGIN BULK" not in suited:
        suited = b"BEGIN BULK\n" + suited
    if suited is data:  # in place, it can refer to the files beside it
        return path.resolve()
    copy = Path(folder, path.name.removesuffix(".gz"))
    copy.write_bytes(suited)
    return copy


def _run_meshio(path: Path, data: bytes) -> dict[str, np.ndarray]:
    seconds = SECONDS + SECONDS_PER_MEGABYTE * len(data) / 1e6
    advice = (
        "It may be truncated or damaged: export it again, if possible as PLY, OBJ, Gmsh or VTU."
    )
    with tempfile.TemporaryDirectory() as folder:
        source, target = _suit_meshio(path, data, folder), Path(folder, "mesh.npz")
        # -P keeps this folder, whose modules are named after formats, off the worker's import path.
        command = [
            sys.executable,
            "-P",
            Path(__file__).with_name("meshio_worker.py"),
            source,
            target,
        ]
        try:
            done = subprocess.run(
                [*map(str, command), str(2 * byte_limit())],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=seconds,
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"meshio did not finish reading the file in {seconds:.0f} s. {advice}"
            ) from None
        if not done.returncode:
            with np.load(target, allow_pickle=False) as arrays:
                return dict(arrays)
    said = (done.stdout + done.stderr).decode(errors="replace")
    if missing := re.search(r"No module named '(\w+)", said):
        raise InputError(
            f"meshio needs another package for this format: run `pip install {missing[1]}`."
        )
    cause = said.strip().splitlines()[-1] if "Traceback" in said else " ".join(said.split())
    raise InputError(f"meshio cannot read the file ({cause[:200]}). {advice}")
