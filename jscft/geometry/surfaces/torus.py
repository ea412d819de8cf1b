"""The torus."""

import jax.numpy as jnp
import numpy as np

from jscft.core.errors import InputError
from jscft.core.limits import require_room
from jscft.geometry.mesh import Mesh, Points
from jscft.geometry.meshing.remeshing import remesh
from jscft.geometry.meshing.sizing import TURN
from jscft.geometry.surface import Nodes, NodesLike, Surface, positive_lengths

_FATTEST_REGULAR = (
    0.55  # tube / ring; beyond it, equal counts on the inner and outer equators make poor triangles
)


class Torus(Surface):
    """A tube about a ring in the plane z = 0, with `radii = (ring, tube)`.

    Unless the hole is narrow, its meshes are unchanged by a turn of one cell about z, and by z → −z.
    """

    radii: tuple[float, float]

    def triangulate(self, size: float) -> Mesh:
        ring, tube = positive_lengths("torus's radii", self.radii, 2)
        if tube >= ring:
            raise InputError(
                f"The torus crosses itself: its tube radius {tube:g} is not less than its ring radius {ring:g}. "
                "Give the radii as [ring, tube], the larger first."
            )
        if tube <= _FATTEST_REGULAR * ring:
            return self._staggered_rings(min(size, TURN * tube))
        return remesh(self._staggered_rings(tube / 8), size)

    def _staggered_rings(self, size: float) -> Mesh:
        ring, tube = np.asarray(self.radii, float)
        counts = np.array([2 * np.pi * tube / (np.sqrt(3) * size), 2 * np.pi * ring / size])
        require_room(4 * counts.prod())
        rows, columns = 2 * round(counts[0]), round(counts[1])
        row, column = np.divmod(np.arange(rows * columns), columns)
        theta, phi = 2 * np.pi * row / rows, 2 * np.pi * (column + row % 2 / 2) / columns
        rho = ring + tube * np.cos(theta)
        vertices = np.stack([rho * np.cos(phi), rho * np.sin(phi), tube * np.sin(theta)], axis=1)
        here, beside = row * columns + column, row * columns + (column + 1) % columns
        above, below = (
            (row + step) % rows * columns + (column + row % 2) % columns for step in (1, -1)
        )
        return Mesh(
            vertices,
            np.stack([here, beside, above, beside, here, below], axis=1).reshape(-1, 3),
            self,
        )

    def project(self, points: Points) -> Points:
        ring, tube = np.asarray(self.radii, float)
        centres = ring * points * [1, 1, 0] / np.linalg.norm(points[:, :2], axis=1, keepdims=True)
        return centres + tube * (points - centres) / np.linalg.norm(
            points - centres, axis=1, keepdims=True
        )

    def carry(self, points: NodesLike) -> Nodes:
        """Keep both angles, measured on the torus that fits the points."""
        nodes = jnp.asarray(points)
        rho = jnp.linalg.norm(nodes[:, :2], axis=1, keepdims=True)
        outward = nodes * jnp.array([1, 1, 0]) / rho
        # On a torus |x|² = 2·ring·ρ + constant.
        spread = (rho - rho.mean())[:, 0]
        offsets = nodes - outward * (spread @ jnp.sum(nodes**2, axis=1)) / (2 * spread @ spread)
        return self.radii[0] * outward + self.radii[1] * offsets / jnp.linalg.norm(
            offsets, axis=1, keepdims=True
        )

    def scaled(self, factor: float) -> "Torus":
        return Torus((factor * self.radii[0], factor * self.radii[1]))
