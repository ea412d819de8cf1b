"""What every surface offers."""

from abc import abstractmethod

import equinox as eqx

from jscft.geometry.mesh import Mesh, Points


class Surface(eqx.Module):
    """A surface in space, with lengths in Rg."""

    @abstractmethod
    def mesh(self, size: float) -> Mesh:
        """Triangles with a typical edge of `size`."""

    @abstractmethod
    def project(self, points: Points) -> Points:
        """Nearby points, moved onto the surface."""

    def project_to_curves(self, points: Points) -> Points:
        """Points near the rim or a crease, moved onto it."""
        return self.project(points)
