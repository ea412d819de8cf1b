"""Orders of the area and the first Laplace–Beltrami eigenvalues on a sphere and a hemisphere."""

from functools import cache

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.linalg import eigsh

from jscft.fem.element import Lagrange
from jscft.geometry.curving import lift
from jscft.geometry.lattice import number_lattice
from jscft.geometry.refinement.refine import refine
from jscft.geometry.surfaces.cap import Cap
from jscft.geometry.surfaces.level_set import LevelSet

# The level set's gradient leaves the radial direction off the surface, so its projection is not the
# closest point. The hemisphere keeps the harmonics that are even in z.
CASES = {
    "sphere": (
        LevelSet(lambda x, y, z: (x**2 + y**2 + z**2 - 1) * (3 + x), [[-2, 2]] * 3),
        4 * np.pi,
        [2] * 3 + [6] * 5,
    ),
    "hemisphere": (Cap(1.0), 2 * np.pi, [2] * 2 + [6] * 3),
}


@cache
def meshes(name):
    coarse = CASES[name][0].mesh(0.35)
    return coarse, refine(coarse, np.ones(len(coarse.cells), int))


def area_and_eigenvalues(mesh, degree, count):
    element = Lagrange(degree)
    dofs = number_lattice(mesh, degree)
    nodes = lift(
        mesh, np.arange(len(dofs)).repeat(dofs.shape[1]), np.tile(element.nodes, (len(dofs), 1))
    )
    slopes = element.rule_gradients
    tangents = np.einsum("cnx,qna->cqax", nodes.reshape(*dofs.shape, 3), slopes, optimize=True)
    metric = tangents @ tangents.mT
    weights = np.sqrt(np.linalg.det(metric)) * element.rule[1]
    mass = np.einsum(
        "cq,qm,qn->cmn", weights, element.rule_values, element.rule_values, optimize=True
    )
    stiffness = (weights[..., None, None] * slopes @ np.linalg.inv(metric) @ slopes.mT).sum(axis=1)
    index = tuple(part.ravel() for part in np.broadcast_arrays(dofs[:, :, None], dofs[:, None]))
    a, m = (coo_array((matrix.ravel(), index)).tocsc() for matrix in (stiffness, mass))
    start = np.random.default_rng(0).normal(size=a.shape[0])
    return weights.sum(), np.sort(
        eigsh(a, count + 1, m, sigma=-1, v0=start, return_eigenvectors=False)
    )[1:]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("degree", "order"), [(1, 2), (2, 4), (3, 4), (4, 6)])
def test_order(name, degree, order):
    """The geometry's error leads: degree + 1, or + 2 at even degrees, whose first term is odd."""
    _, area, eigenvalues = CASES[name]
    results = [area_and_eigenvalues(mesh, degree, len(eigenvalues)) for mesh in meshes(name)]
    errors = np.array(
        [[abs(a - area), np.abs(values - eigenvalues).max()] for a, values in results]
    )
    np.testing.assert_allclose(np.log2(errors[0] / errors[1]), order, atol=0.25)
