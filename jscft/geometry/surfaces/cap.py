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


class Cap(Surface):
    """The points of a sphere about the origin within `angle` radians of the +z axis; by default a hemisphere."""

    radius: float
    angle: float = np.pi / 2

    def triangulate(self, size: float) -> Mesh:
        require_positive("The cap's radius", self.radius)
        radius, angle = float(self.radius), float(self.angle)
        if not 0 < angle < np.pi:
            raise InputError(
                f"The cap's angle is in radians and must lie between 0 and π, not {angle:g}."
            )
        disc = unit_disc(24)
        polar = angle * np.linalg.norm(disc.vertices, axis=1, keepdims=True)
        vertices = angle * np.sinc(polar / np.pi) * disc.vertices + np.cos(polar) * [0, 0, 1]
        return remesh(Mesh(radius * vertices, disc.cells, self), size)

    def project(self, points: Points) -> Points:
        return Sphere(self.radius).project(points)

    def project_to_curves(self, points: Points) -> Points:
        outward = points * [1, 1, 0] / np.linalg.norm(points[:, :2], axis=1, keepdims=True)
        angle = float(self.angle)
        return float(self.radius) * (np.sin(angle) * outward + [0, 0, np.cos(angle)])

    def carry(self, points: NodesLike) -> Nodes:
        """Dilate the stereographic image, which is smooth at the pole where the polar angle is not."""
        unit = Sphere(1.0).carry(points)
        plane = unit[:, :2] / (1 + unit[:, 2:])
        plane *= jnp.tan(self.angle / 2) / jnp.sqrt(jnp.sum(plane**2, axis=1).max())
        squares = jnp.sum(plane**2, axis=1, keepdims=True)
        return self.radius * jnp.hstack([2 * plane, 1 - squares]) / (1 + squares)
