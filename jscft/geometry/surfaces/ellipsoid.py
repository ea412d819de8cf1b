"""The ellipsoid."""

import jax.numpy as jnp
import numpy as np

from jscft.geometry.checks import positive_lengths
from jscft.geometry.mesh import Mesh, Points
from jscft.geometry.meshing.remeshing import remesh
from jscft.geometry.surface import Nodes, NodesLike, Surface
from jscft.geometry.surfaces.sphere import Sphere

_SEED_SIZE = 0.08  # on the unit sphere


class Ellipsoid(Surface):
    """An ellipsoid about the origin: Σ (xᵢ / rᵢ)² = 1.

    Args:
        radii: The semi-axes rᵢ along x, y and z, in Rg.

    Raises:
        InputError: From `mesh`, unless the radii are three positive numbers.

    Example:
        >>> js.Ellipsoid((3.0, 3.0, 4.0)).project(np.array([[0.0, 0.0, 4.2]])).round(6)
        array([[0., 0., 4.]])
    """

    radii: tuple[float, float, float]

    def triangulate(self, size: float) -> Mesh:
        """Stretch a fine mesh of the unit sphere, and remesh it."""
        radii = positive_lengths("ellipsoid's radii", self.radii, 3)
        sphere = Sphere(1.0).triangulate(_SEED_SIZE)
        return remesh(Mesh(sphere.vertices * radii, sphere.cells, self), size)

    def project(self, points: Points) -> Points:
        """Move the points along the gradient of Σ (xᵢ / rᵢ)², onto the surface."""
        # In the coordinates u = x / r the surface is the unit sphere, and the step t solves
        # |u − t·direction|² = 1, or a t² − 2 b t + c = 0.
        radii = np.asarray(self.radii, float)
        u = points / radii
        direction = u / radii**2
        a = np.sum(direction**2, axis=1)
        b = np.sum(u * direction, axis=1)
        c = np.sum(u**2, axis=1) - 1
        t = c / (b + np.sqrt(np.maximum(b * b - a * c, 0)))
        u = u - t[:, None] * direction
        # From far outside, the line can miss the surface.
        return radii * u / np.linalg.norm(u, axis=1, keepdims=True)

    def carry(self, points: NodesLike) -> Nodes:
        """Stretch the nodes along the axes, from the ellipsoid that fits them."""
        # Σ xᵢ² / rᵢ² = 1 is linear in the 1 / rᵢ², which least squares therefore gives.
        squares = jnp.asarray(points) ** 2
        inverse_squares = jnp.linalg.solve(squares.T @ squares, squares.sum(axis=0))
        return jnp.asarray(self.radii) * Sphere(1.0).carry(points * jnp.sqrt(inverse_squares))
