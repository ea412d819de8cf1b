"""The sphere, meshed by dividing an icosahedron."""

import jax.numpy as jnp
import numpy as np
from scipy.spatial import ConvexHull

from jscft.core.limits import require_positive, require_room
from jscft.geometry.lattice import lattice_cells, lattice_points, number_lattice
from jscft.geometry.mesh import Mesh, Points
from jscft.geometry.surface import Nodes, NodesLike, Surface


def icosahedron_vertices() -> Points:
    """Twelve unit vectors, with a five-fold axis along z."""
    turn = np.arange(10) * np.pi / 5
    belt = np.stack(
        [2 * np.cos(turn), 2 * np.sin(turn), (-1.0) ** np.arange(10)], axis=1
    ) / np.sqrt(5)
    return np.vstack([[0, 0, 1], belt, [0, 0, -1]])


class Sphere(Surface):
    """A sphere about the origin. Its meshes have the symmetry of the icosahedron."""

    radius: float

    def project(self, points: Points) -> Points:
        return float(self.radius) * points / np.linalg.norm(points, axis=-1, keepdims=True)

    def carry(self, points: NodesLike) -> Nodes:
        return self.radius * jnp.asarray(points) / jnp.linalg.norm(points, axis=-1, keepdims=True)

    def scaled(self, factor: float) -> "Sphere":
        return Sphere(factor * self.radius)

    def triangulate(self, size: float) -> Mesh:
        require_positive("The sphere's radius", self.radius)
        divisions = np.sqrt(4 * np.pi / (5 * np.sqrt(3))) * float(self.radius) / size
        require_room(20 * divisions * divisions)
        divisions = max(1, round(divisions))
        corners = icosahedron_vertices()
        base = Mesh(corners, ConvexHull(corners).simplices)
        numbers = number_lattice(base, divisions)
        # Sine weights space the points evenly along great circles, where plain projection crowds the corners.
        weights = np.sin(np.arctan(2) * lattice_points(divisions))
        vertices = np.empty((numbers.max() + 1, 3))
        vertices[numbers] = weights @ corners[base.cells]
        return Mesh(
            self.project(vertices), numbers[:, lattice_cells(divisions)].reshape(-1, 3), self
        )
