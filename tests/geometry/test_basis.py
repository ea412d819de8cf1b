"""The reference cells, their Lagrange bases, and the inverse of a curved cell's map."""

import numpy as np
import pytest

from jscft.fem.element import Lagrange
from jscft.geometry.cell import SEGMENT, TRIANGLE
from jscft.geometry.inversion import GaussNewton

pytestmark = pytest.mark.parametrize("cell", [SEGMENT, TRIANGLE], ids=["segment", "triangle"])


@pytest.mark.parametrize("degree", [1, 2, 5])
def test_the_basis_reproduces_polynomials(cell, degree):
    element = Lagrange(degree, cell)
    identity = np.eye(len(element.nodes))
    np.testing.assert_allclose(element.values(element.nodes), identity, atol=1e-13)
    xi = element.rule.points[:, 1]
    slopes = element.rule_gradients[..., 0] @ element.nodes[:, 1] ** degree
    np.testing.assert_allclose(slopes, degree * xi ** (degree - 1), atol=1e-12)


@pytest.mark.parametrize("power", [0, 3, 8])
def test_a_rule_is_exact_to_its_degree(cell, power):
    points, weights = cell.quadrature(max(power, 1))
    exact = 1 / np.prod(power + 1 + np.arange(cell.dimension))
    np.testing.assert_allclose(weights @ points**power, exact, rtol=1e-13)


def test_points_of_a_curved_cell_are_found_again(cell):
    element = Lagrange(3, cell)
    inside = element.rule.points
    xi, last = element.nodes[:, 1], element.nodes[:, -1]
    nodes = np.tile(np.stack([xi, last, 0.3 * xi * last], axis=1), (len(inside), 1, 1))
    centres = np.full_like(inside, 1 / inside.shape[1])
    found = GaussNewton(steps=8).invert(element, nodes, element.rule_values @ nodes[0], centres)
    np.testing.assert_allclose(found.coordinates, inside, atol=1e-13)
