"""A part of the sphere with a circular rim."""

import jax.numpy as jnp
import numpy as np

from jscft.core.errors import InputError
from jscft.core.limits import require_positive
from jscft.geometry.mesh import Mesh, Points
from jscft.geometry.meshing.disc import unit_disc
from jscft.geometry.meshing.remeshing import remesh
from jscft.geometry.surface import Nodes, NodesLike, Surface
from jscft.geometry.surfaces.sphere import Sphere

_SEED_RINGS = 24


class Cap(Surface):
    """The part of a sphere about the origin that lies within an angle of the +z axis.

    Args:
        radius: The sphere's radius, in Rg.
        angle: The polar angle of the rim in radians, between 0 and π. The default is a hemisphere.

    Raises:
        InputError: From `mesh`, if the radius or the angle is out of range.

    Example:
        >>> js.Cap(3.0, angle=np.pi / 3).project_to_curves(np.array([[2.5, 0, 1.4]])).round(3)
        array([[2.598, 0.   , 1.5  ]])
    """

    radius: float
    angle: float = np.pi / 2

    def triangulate(self, size: float) -> Mesh:
        """Wrap a disc onto the cap, and remesh it."""
        require_positive("The cap's radius", self.radius)
        angle = float(self.angle)
        if not 0 < angle < np.pi:
            raise InputError(
                f"The cap's angle is in radians and must lie between 0 and π, not {angle:g}."
            )
        disc = unit_disc(_SEED_RINGS)
        theta = angle * np.linalg.norm(disc.vertices, axis=1, keepdims=True)
        # This has the length sin θ. The sinc avoids 0 / 0 at the pole.
        horizontal = angle * np.sinc(theta / np.pi) * disc.vertices
        directions = horizontal + np.cos(theta) * [0, 0, 1]
        return remesh(Mesh(float(self.radius) * directions, disc.cells, self), size)

    def project(self, points: Points) -> Points:
        """Move the points along their radii onto the sphere."""
        return Sphere(self.radius).project(points)

    def project_to_curves(self, points: Points) -> Points:
        """Move the points onto the rim, each at its own azimuth."""
        outward = points * [1, 1, 0] / np.linalg.norm(points[:, :2], axis=1, keepdims=True)
        angle = float(self.angle)
        return float(self.radius) * (np.sin(angle) * outward + [0, 0, np.cos(angle)])

    def carry(self, points: NodesLike) -> Nodes:
        """Dilate the stereographic image, which is smooth at the pole, unlike the polar angle."""
        directions = Sphere(1.0).carry(points)
        image = directions[:, :2] / (1 + directions[:, 2:])
        old_rim = jnp.sqrt(jnp.sum(image**2, axis=1).max())
        image *= jnp.tan(self.angle / 2) / old_rim
        squares = jnp.sum(image**2, axis=1, keepdims=True)
        return self.radius * jnp.hstack([2 * image, 1 - squares]) / (1 + squares)
