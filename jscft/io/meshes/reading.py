"""Choosing the reader for a file."""

import gzip
import os
import re
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from jscft.core.errors import InputError
from jscft.geometry.repair.cleanup import CleanMesh, clean_soup
from jscft.geometry.repair.soup import Soup
from jscft.io.meshes.gmsh import read_gmsh
from jscft.io.meshes.obj import read_obj
from jscft.io.meshes.off import KEYWORD as OFF_KEYWORD
from jscft.io.meshes.off import read_off
from jscft.io.meshes.other import meshio_knows, read_other
from jscft.io.meshes.ply import read_ply
from jscft.io.meshes.stl import fits_binary_stl, read_stl
from jscft.io.meshes.stream import require_bytes
from jscft.io.meshes.text import narrow, truncated
from jscft.io.meshes.vtk_legacy import read_vtk_legacy
from jscft.io.meshes.vtk_xml import read_vtk_xml

Reader = Callable[[bytes], Soup]

_HEAD_BYTES = 8192  # in which a format is recognised
_GZIP_SIGNATURE = b"\x1f\x8b\x08"
_GZIP_CHUNK_BYTES = 1 << 24

_SUFFIXES: dict[str, Reader] = {
    ".obj": read_obj,
    ".stl": read_stl,
    ".ply": read_ply,
    ".off": read_off,
    ".coff": read_off,
    ".noff": read_off,
    ".vtk": read_vtk_legacy,
    ".vtu": read_vtk_xml,
    ".vtp": read_vtk_xml,
    ".vts": read_vtk_xml,
}
# These beginnings are sure enough to overrule a suffix.
_SIGNATURES: dict[bytes, Reader] = {
    rb"\A\s*ply\s[\s\S]*?format\s+(ascii|binary_)": read_ply,
    rb"(\A|[\r\n])\s?\$(meshformat|nod)\s": read_gmsh,
    rb"\A\s*# *vtk datafile": read_vtk_legacy,
    rb"<vtkfile\s": read_vtk_xml,
}


def read_mesh(path: str | os.PathLike[str]) -> CleanMesh:
    """Read the surface in a mesh file, and clean it into a manifold triangle mesh.

    Pass the result to `js.Faceted` to solve on it. Coordinates are taken to be in Rg. Colours,
    normals, groups, points and lines are ignored, and a file of volume cells gives their outer
    faces. The clean-up welds vertices, drops repeated and degenerate faces, and cuts polygons into
    triangles. Curved cells are kept to second order.

    Args:
        path: An OBJ, STL, PLY, OFF, Gmsh, legacy VTK or VTK XML file, which may be gzipped, or
            one in another format that meshio reads. PLY, Gmsh and VTK files are recognised by
            their content, whatever their suffix.

    Returns:
        A `CleanMesh`: the flat triangles as `mesh`, any second-order nodes as `midpoints`, the
        `area`, and `repairs`, with one sentence for each thing that was done.

    Raises:
        InputError: For whatever is wrong with the file, with its name, the cause and the place:
            it is missing, truncated, too large or in an unknown format; a coordinate is not finite
            or an index is out of range; or the surface is not a manifold.

    Example:
        >>> with open("square.obj", "w") as file:
        ...     print("v 0 0 0", "v 2 0 0", "v 2 2 0", "v 0 2 0", "f 1 2 3 4", sep="\\n", file=file)
        >>> clean = js.read_mesh("square.obj")
        >>> print(len(clean.mesh.cells), clean.area)
        2 4.0
    """
    path = Path(path)
    try:
        return clean_soup(_read_soup(path))
    except InputError as error:
        cause = str(error)
    except OSError as error:
        cause = f"The file cannot be opened ({error.strerror}). Check the path."
    except MemoryError:
        cause = "The mesh is too large for this machine's memory. Decimate it."
    raise InputError(f"{path}: {cause}") from None


def describe(clean: CleanMesh) -> dict[str, Any]:
    """The size and the topology of a surface and its repairs, as plain Python values."""
    mesh = clean.mesh
    return {
        "triangles": len(mesh.cells),
        "area": clean.area,
        "euler_characteristic": mesh.euler_characteristic,
        "boundary_loops": mesh.boundary_loops,
        "components": mesh.components,
        "repairs": list(clean.repairs),
    }


def _read_soup(path: Path) -> Soup:
    if not path.exists():
        raise InputError("The file does not exist. Check the path.")
    if not path.is_file():
        raise InputError("It is not a file.")
    require_bytes(path.stat().st_size)
    data = path.read_bytes()
    name = path.name.lower()
    if data.startswith(_GZIP_SIGNATURE):
        data = _gunzip(path)
        name = name.removesuffix(".gz")

    head = narrow(data[:_HEAD_BYTES])
    if len(data) <= _HEAD_BYTES and not head.strip():
        raise InputError("The file is empty, so it has no faces. Export or copy it again.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError("The file is a Git LFS pointer, not the mesh itself. Run `git lfs pull`.")
    read = read_stl if fits_binary_stl(data) else _choose_reader(path, name, head)
    return read(data)


def _choose_reader(path: Path, name: str, head: bytes) -> Reader:
    """By a sure signature, else by the suffix of `name`, else by a beginning that is less sure."""
    for signature, reader in _SIGNATURES.items():
        if re.search(signature, head, re.I):
            return reader
    suffix = Path(name).suffix
    if suffix in _SUFFIXES:
        return _SUFFIXES[suffix]
    if name.endswith(".msh") and not head.lstrip().startswith(b"("):  # Fluent shares the suffix
        return read_gmsh
    if meshio_knows(path):
        return partial(read_other, path)
    if OFF_KEYWORD.match(head):
        return read_off
    if re.match(rb"\s*solid", head, re.I):
        return read_stl
    raise InputError(
        f"The format is unknown, by the suffix '{path.suffix}' and by the content. Export the "
        "surface as OBJ, STL, PLY, OFF, Gmsh, VTK, VTU or another format that meshio reads."
    )


def _gunzip(path: Path) -> bytes:
    try:
        with gzip.open(path) as file:
            # A first pass measures the content without holding it.
            while file.read(_GZIP_CHUNK_BYTES):
                require_bytes(file.tell())
            file.seek(0)
            return file.read()
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise truncated(f"gzip reports '{error}'") from None
