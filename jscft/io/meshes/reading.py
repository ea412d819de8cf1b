"""Choosing the reader for a file."""

import gzip
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jscft.core.errors import InputError
from jscft.geometry.repair.cleanup import CleanMesh, clean_soup
from jscft.geometry.repair.soup import Soup
from jscft.io.meshes.gmsh import read_gmsh
from jscft.io.meshes.obj import read_obj
from jscft.io.meshes.off import KEYWORD, read_off
from jscft.io.meshes.other import meshio_knows, read_other
from jscft.io.meshes.ply import read_ply
from jscft.io.meshes.stl import fits_binary_stl, read_stl
from jscft.io.meshes.stream import require_bytes
from jscft.io.meshes.text import narrow, truncated
from jscft.io.meshes.vtk_legacy import read_vtk_legacy
from jscft.io.meshes.vtk_xml import read_vtk_xml

Reader = Callable[[bytes], Soup]

_SUFFIXES: dict[str, Reader] = {
    ".obj": read_obj,
    ".stl": read_stl,
    ".ply": read_ply,
    ".vtk": read_vtk_legacy,
}
_SUFFIXES |= dict.fromkeys([".off", ".coff", ".noff"], read_off) | dict.fromkeys(
    [".vtu", ".vtp", ".vts"], read_vtk_xml
)
# These beginnings are sure enough to overrule a suffix.
_SIGNATURES: dict[bytes, Reader] = {
    rb"\A\s*ply\s[\s\S]*?format\s+(ascii|binary_)": read_ply,
    rb"(\A|[\r\n])\s?\$(meshformat|nod)\s": read_gmsh,
    rb"\A\s*# *vtk datafile": read_vtk_legacy,
    rb"<vtkfile\s": read_vtk_xml,
}


def read_mesh(path: str | os.PathLike[str]) -> CleanMesh:
    """The cleaned surface in a mesh file. Whatever is wrong with the file raises `InputError`."""
    path = Path(path)
    try:
        return clean_soup(_read(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(
            f"{path}: The file cannot be opened ({error.strerror}). Check the path."
        ) from None
    except MemoryError:
        raise InputError(
            f"{path}: The mesh is too large for this machine's memory. Decimate it."
        ) from None


def _read(path: Path) -> Soup:
    if not path.is_file():
        raise InputError(
            "It is not a file." if path.exists() else "The file does not exist. Check the path."
        )
    require_bytes(path.stat().st_size)
    data, name = path.read_bytes(), path.name.lower()
    if data.startswith(b"\x1f\x8b\x08"):
        data, name = _gunzip(path), name.removesuffix(".gz")
    head = narrow(data[:8192])
    if len(data) <= 8192 and not head.strip():
        raise InputError("The file is empty, so it has no faces. Export or copy it again.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError("The file is a Git LFS pointer, not the mesh itself. Run `git lfs pull`.")
    if fits_binary_stl(data):
        return read_stl(data)
    signed = (
        reader for signature, reader in _SIGNATURES.items() if re.search(signature, head, re.I)
    )
    if reader := next(signed, _SUFFIXES.get(Path(name).suffix)):
        return reader(data)
    if name.endswith(".msh") and not head.lstrip().startswith(b"("):  # Fluent shares the suffix
        return read_gmsh(data)
    if meshio_knows(path):
        return read_other(path, data)
    if KEYWORD.match(head):
        return read_off(data)
    if re.match(rb"\s*solid", head, re.I):
        return read_stl(data)
    raise InputError(
        f"The format is unknown, by the suffix '{path.suffix}' and by the content. "
        "Export the surface as OBJ, STL, PLY, OFF, Gmsh, VTK, VTU or another format that meshio reads."
    )


def _gunzip(path: Path) -> bytes:
    try:
        with gzip.open(path) as file:
            # A first pass measures the content without holding it.
            while file.read(1 << 24):
                require_bytes(file.tell())
            file.seek(0)
            return file.read()
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise truncated(f"gzip reports '{error}'") from None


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
