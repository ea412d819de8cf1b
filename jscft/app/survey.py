"""What `jscft surface` reports."""

import os
from pathlib import Path
from typing import Any

from jscft.app.cache import enable_compilation_cache
from jscft.app.case.building import build_space
from jscft.app.case.inputs import Inputs
from jscft.app.case.loading import load_case
from jscft.core.errors import InputError
from jscft.geometry.mesh import Mesh
from jscft.geometry.repair.cleanup import CleanMesh
from jscft.geometry.surface import hint_at_scale
from jscft.io.atomic import replacing
from jscft.io.meshes import describe, read_mesh
from jscft.plotting.plots import plot_mesh

_PICTURES = (".png", ".pdf", ".svg")


def survey(source: str, picture: Path | None = None, overwrite: bool = False) -> dict[str, Any]:
    """The size and the topology of a mesh file's surface, or of the curved mesh that a case makes."""
    if picture is not None and picture.suffix.lower() not in _PICTURES:
        raise InputError(
            f"The picture's name must end in {', '.join(_PICTURES)}, and {picture} does not."
        )
    if picture is not None and not picture.parent.is_dir():
        raise InputError(f"The picture's folder {picture.parent} does not exist. Make it first.")
    if picture is not None and os.path.lexists(picture) and not overwrite:
        raise InputError(f"{picture} exists. Choose another name, or add --overwrite.")
    suffix = Path(source).suffix.lower()
    if suffix == ".toml" or not (suffix or os.path.isfile(source)):
        mesh, facts = _of_case(source)
    else:
        clean = read_mesh(source)
        mesh, facts = clean.mesh, describe(clean)
        hint_at_scale(mesh)
    if picture is not None:
        with replacing(picture) as partial:
            plot_mesh(mesh).savefig(partial)
    return facts | {
        "least_angle": round(float(mesh.angles.min()), 2),
        "mean_edge": float(mesh.edge_lengths.mean()),
    }


def _of_case(source: str) -> tuple[Mesh, dict[str, Any]]:

    case = load_case(source)
    inputs = Inputs.read(case, start=False)
    enable_compilation_cache()
    space = build_space(case, inputs)
    facts = describe(CleanMesh(space.mesh, repairs=inputs.mesh.repairs if inputs.mesh else ()))
    return space.mesh, facts | {"area": float(space.area), "dofs": space.dofs}
