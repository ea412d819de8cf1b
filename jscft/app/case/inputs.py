"""What a case reads from other files, in a form that can travel to a worker."""

import hashlib
from dataclasses import dataclass
from typing import Any

from jscft.app.case.model import Case, naming
from jscft.geometry.mesh import Mesh
from jscft.geometry.repair.cleanup import CleanMesh
from jscft.io import checkpoint
from jscft.io.meshes import read_mesh


@dataclass(frozen=True, eq=False)
class Inputs:
    mesh: CleanMesh | None = None  # of surface.path
    mesh_digest: str | None = None
    start: bytes | None = None  # the checkpoint of initial.from
    start_digest: str | None = None

    @classmethod
    def read(cls, case: Case, start: bool = True) -> "Inputs":
        found: dict[str, Any] = {}
        if case.surface.path is not None:
            with naming("surface.path"):
                clean = read_mesh(case.surface.path)
            arrays = clean.mesh.vertices, clean.mesh.cells, clean.midpoints
            found["mesh"] = CleanMesh(
                Mesh(*arrays[:2]), clean.midpoints, clean.repairs
            )  # without its cached tables
            found["mesh_digest"] = digest(
                b"".join(array.tobytes() for array in arrays if array is not None)
            )
        if start and case.initial.source is not None:
            with naming(f"initial.from: {case.initial.source}"):
                found["start"] = checkpoint.read_bytes(case.initial.source)
                found["start_digest"] = digest(
                    checkpoint.Checkpoint.unpack(found["start"]).arrays["fields"].tobytes()
                )
        return cls(**found)


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def portable(case: Case, mesh_digest: str | None, start_digest: str | None) -> dict[str, Any]:
    """The case with its files known by their content, so that it compares equal after a move and not after an edit."""
    tables = case.as_dict()
    tables.pop("sweep", None)
    for table, key, content in ("surface", "path", mesh_digest), ("initial", "from", start_digest):
        if key in tables[table]:
            tables[table][key] = f"content {(content or '')[:16]}"
    return tables
