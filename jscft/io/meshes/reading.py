"""Choosing the reader for a file."""

from pathlib import Path
from typing import Any

from jscft.errors import InputError
from jscft.geometry.cleanup import CleanMesh, clean


def read_mesh(path: str | Path) -> CleanMesh:
    """The cleaned surface in a mesh file."""
    import meshio

    try:
        found = meshio.read(path)
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    return clean(
        found.points, [face for cells in found.cells if cells.type in ("triangle", "quad") for face in cells.data]
    )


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
