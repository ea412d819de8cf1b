"""Carrying nodes to another member of a family, under jit and differentiation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jscft.core.errors import InputError
from jscft.geometry.surfaces.cap import Cap
from jscft.geometry.surfaces.ellipsoid import Ellipsoid
from jscft.geometry.surfaces.faceted import Faceted
from jscft.geometry.surfaces.graph import Graph
from jscft.geometry.surfaces.level_set import LevelSet
from jscft.geometry.surfaces.named import Parabolic, Quartics
from jscft.geometry.surfaces.rectangle import Rectangle
from jscft.geometry.surfaces.sphere import Sphere
from jscft.geometry.surfaces.torus import Torus
from jscft.geometry.vectors import cell_normals, dot

FAMILIES = {
    "sphere": lambda t: Sphere(2 * t),
    "rectangle": lambda t: Rectangle((2 * t, 3 / t)),
    "ellipsoid": lambda t: Ellipsoid((2 * t, 2.5, 3 / t)),
    "torus": lambda t: Torus((3 * t, 1 / t)),
    "cap": lambda t: Cap(2 * t, 1.5 * t),
    "level set": lambda t: LevelSet(lambda x, y, z: (x / t) ** 4 + y**2 + z**2 - 4, [[-3, 3]] * 3),
    "graph on a disc": lambda t: Graph(lambda x, y: t * x * y / 3, radius=2 * t),
    "graph on a box": lambda t: Graph(lambda x, y: jnp.sin(t * x), box=[[-1, t], [0, 2 / t]]),
    "scaled level set": lambda t: Quartics().scaled(2 * t),
    "scaled graph": lambda t: Parabolic().scaled(2 * t),
}


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_carry(family):
    mesh = family(1.0).mesh(0.7)
    carry = jax.jit(lambda t: jax.jvp(lambda t: family(t).carry(mesh.vertices), (t,), (1.0,)))
    np.testing.assert_allclose(carry(1.0)[0], mesh.vertices, atol=1e-10)
    for t in (0.75, 1.3):
        moved, target = np.asarray(carry(t)[0]), family(t)
        np.testing.assert_allclose(target.project(moved), moved, atol=1e-10)
        rim = moved[mesh.edges[mesh.on_rim].ravel()]
        np.testing.assert_allclose(target.project_to_curves(rim), rim, atol=1e-10)
        assert (
            dot(cell_normals(moved, mesh.cells), cell_normals(mesh.vertices, mesh.cells)).min() > 0
        )
    for t in (1.0, 1.2):
        np.testing.assert_allclose(
            carry(t)[1], (carry(t + 1e-5)[0] - carry(t - 1e-5)[0]) / 2e-5, atol=1e-6
        )


def test_a_surface_is_a_pytree_of_its_numbers():
    nodes = Sphere(1.0).mesh(1.0).vertices
    gradient = jax.grad(lambda surface: jnp.sum(surface.carry(nodes) ** 2))(
        Ellipsoid((1.0, 2.0, 3.0))
    )
    np.testing.assert_allclose(gradient.radii, 2 * np.array([1, 2, 3]) * np.sum(nodes**2, axis=0))


def test_a_file_has_no_family():
    with pytest.raises(InputError, match="no shape parameters"):
        Faceted.from_arrays(np.eye(3), [[0, 1, 2]]).carry(np.eye(3))


@pytest.mark.parametrize("transform", [jax.grad, jax.jit])
@pytest.mark.parametrize(
    "mesh",
    [
        lambda t: Sphere(t).mesh(1.0),
        lambda t: Sphere(1.0).mesh(t),
        lambda t: Quartics().scaled(t).mesh(1.0),
        lambda t: Graph(lambda x, y: t * x, radius=1.0).mesh(1.0),
        lambda t: LevelSet(lambda x, y, z: x * x + y * y + z * z - t, [[-2, 2]] * 3).mesh(1.0),
    ],
    ids=["radius", "size", "scale", "closure of a graph", "closure of a level set"],
)
def test_meshing_under_a_transform_gives_the_right_call(transform, mesh):
    with pytest.raises(InputError, match=r"space\.moved\(surface\.carry.*space\.scaled"):
        transform(lambda t: mesh(t).cell_areas.sum())(1.0)
