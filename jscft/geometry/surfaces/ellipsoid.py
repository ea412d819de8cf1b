"""The ellipsoid."""

import jax.numpy as jnp
import numpy as np

from jscft.geometry.mesh import Mesh, Points
from jscft.geometry.meshing.remeshing import remesh
from jscft.geometry.surface import Nodes, NodesLike, Surface, positive_lengths
from jscft.geometry.surfaces.sphere import Sphere


class Ellipsoid(Surface):
    """An ellipsoid about the origin, with these semi-axes along x, y and z."""

    radii: tuple[float, float, float]

    def triangulate(self, size: float) -> Mesh:
        radii = positive_lengths("ellipsoid's radii", self.radii, 3)
        ball = Sphere(1.0).triangulate(0.08)
        return remesh(Mesh(ball.vertices * radii, ball.cells, self), size)

    def project(self, points: Points) -> Points:
        """Along the gradient of Σ(xᵢ/rᵢ)², which leaves a quadratic equation for the distance."""
        radii = np.asarray(self.radii, float)
        unit = points / radii
        direction = unit / radii**2
        a, b, c = (
            np.sum(direction**2, axis=1),
            np.sum(unit * direction, axis=1),
            np.sum(unit**2, axis=1) - 1,
        )
        unit = unit - (c / (b + np.sqrt(np.maximum(b * b - a * c, 0))))[:, None] * direction
        # From far outside, the line can miss the surface.
        return radii * unit / np.linalg.norm(unit, axis=1, keepdims=True)

    def carry(self, points: NodesLike) -> Nodes:
        """Stretch along the axes, from the ellipsoid that fits the points."""
        squares = jnp.asarray(points) ** 2
        inverse_squares = jnp.linalg.solve(squares.T @ squares, squares.sum(axis=0))
        return jnp.asarray(self.radii) * Sphere(1.0).carry(points * jnp.sqrt(inverse_squares))
