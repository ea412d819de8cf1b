from types import SimpleNamespace

import numpy as np
import pytest

from jscft.fem.space import Space
from jscft.geometry.mesh import Mesh
from jscft.geometry.rectangle import Rectangle
from jscft.geometry.sphere import Sphere, icosahedron_vertices
from jscft.geometry.torus import Torus
from jscft.solvers.solution import HISTORY
from jscft.solvers.status import Status


@pytest.fixture(scope="session")
def sphere():
    return Space(Sphere(3.56).mesh(0.9), 4).on_host()


@pytest.fixture(scope="session")
def torus():
    return Space(Torus((4.0, 1.5)).mesh(0.9), 3).on_host()


@pytest.fixture(scope="session")
def sheet():
    return Space(Rectangle((12.0, 8.0)).mesh(0.7), 3).on_host()


@pytest.fixture(scope="session")
def moebius():
    columns, rows = 40, 7
    column, row = np.divmod(np.arange(columns * rows), rows)
    turn, across = 2 * np.pi * column / columns, np.linspace(-2, 2, rows)[row]
    rho = 5 + across * np.cos(turn / 2)
    vertices = np.stack([rho * np.cos(turn), rho * np.sin(turn), across * np.sin(turn / 2)], axis=1)
    grid = np.arange(columns * rows).reshape(columns, rows)
    grid = np.vstack([grid, grid[0, ::-1]])
    a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    return Space(Mesh(vertices, np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)), 2).on_host()


@pytest.fixture(scope="session")
def melt():
    """Densities of A and B, with A the majority where `level` is positive."""
    return lambda level: (1 + np.tanh(2 * level) * np.array([[1], [-1]])) / 2


@pytest.fixture(scope="session")
def spots(melt):
    def densities(space, centres, radius):
        return melt(radius - np.linalg.norm(space.nodes[:, None] - np.asarray(centres), axis=2).min(axis=1))

    return densities


@pytest.fixture
def solution(sphere, spots):
    """Twelve spots, with what analysis reads of a Solution."""
    return SimpleNamespace(
        space=sphere,
        densities=spots(sphere, 3.56 * icosahedron_vertices(), 1.0),
        problem=SimpleNamespace(mixture=SimpleNamespace(monomers=("A", "B"))),
        converged=True,
        status=Status.RUNNING,
        residual=1e-7,
        history=np.array([(1, 90, -1.0, 1.0), (2, 90, -2.0, 0.1), (5, 200, -2.5, 1e-7)], HISTORY),
    )
