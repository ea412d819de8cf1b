"""Formats that are left to meshio."""

import meshio
import numpy as np
import pytest

from jscft.core.errors import InputError
from jscft.io.meshes import other, read_mesh

TETRAHEDRON = meshio.Mesh(
    np.vstack([np.zeros(3), np.eye(3)]), [("tetra", np.array([[0, 1, 2, 3]]))]
)


@pytest.mark.parametrize("name", ["a.mesh", "a.bdf"])
def test_volume_from_meshio(tmp_path, name):
    TETRAHEDRON.write(tmp_path / name)
    (tmp_path / name).write_text(
        (tmp_path / name).read_text().replace("BEGIN BULK\n", ""), "utf-16"
    )
    assert read_mesh(tmp_path / name).area == pytest.approx((3 + np.sqrt(3)) / 2, rel=1e-14)


def test_failure_of_meshio_is_an_input_error(tmp_path):
    (tmp_path / "a.mesh").write_text("not a mesh\n")
    with pytest.raises(InputError, match="meshio cannot read"):
        read_mesh(tmp_path / "a.mesh")


def test_meshio_is_stopped_at_its_time_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(other, "SECONDS", 0.0)
    TETRAHEDRON.write(tmp_path / "a.mesh")
    with pytest.raises(InputError, match="did not finish"):
        read_mesh(tmp_path / "a.mesh")
