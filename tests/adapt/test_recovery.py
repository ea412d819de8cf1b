import numpy as np
import pytest

from jscft.adapt.recovery import at_quadrature, cell_norms, raw_gradient, recovered_gradient
from jscft.fem.space import Space
from jscft.geometry.mesh import Mesh
from jscft.geometry.refinement.refine import refine
from jscft.geometry.surfaces.rectangle import Rectangle
from jscft.geometry.surfaces.sphere import Sphere


@pytest.mark.parametrize(
    ("harmonic", "expected"), [(False, (-1 + 0) / 2), (True, (-1 + 0 / 3) / (1 + 1 / 3))]
)
def test_the_two_averages_weigh_unequal_cells_differently(harmonic, expected):
    vertices = np.array([[0.0, 0, 0], [0, 1, 0], [-1, 0, 0], [3, 0, 0]])
    space = Space(Mesh(vertices, np.array([[0, 1, 2], [0, 1, 3]])), 1)
    gradient = recovered_gradient(space, np.array([0.0, 0, 1, 0]), harmonic)
    np.testing.assert_allclose(
        gradient, np.outer([expected, expected, -1, 0], [1, 0, 0]), atol=1e-15
    )


@pytest.mark.parametrize("degree", [1, 2, 5])
def test_gradients_of_polynomials_are_exact(degree):
    space = Space(refine(Rectangle((1.0, 1.0)).mesh(0.5), np.arange(8) % 3), degree)
    s = np.asarray(space.nodes) @ [0.6, 0.4, 0]
    exact = np.outer(degree * s ** (degree - 1), [0.6, 0.4, 0])
    np.testing.assert_allclose(recovered_gradient(space, s**degree, True), exact, atol=1e-11)
    np.testing.assert_allclose(
        raw_gradient(space, s**degree), at_quadrature(space, exact), atol=1e-11
    )


def test_gradients_and_norms_on_the_sphere():
    space = Space(Sphere(1.0).mesh(0.2), 4)
    nodes = np.asarray(space.nodes)
    z = nodes[:, 2]
    np.testing.assert_allclose(
        recovered_gradient(space, z, True), [0, 0, 1] - z[:, None] * nodes, atol=5e-5
    )
    assert np.sum(cell_norms(space, raw_gradient(space, z)) ** 2) == pytest.approx(
        8 * np.pi / 3, rel=1e-6
    )
    assert np.sum(cell_norms(space, at_quadrature(space, z)) ** 2) == pytest.approx(
        4 * np.pi / 3, rel=1e-6
    )
