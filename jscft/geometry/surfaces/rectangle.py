"""The flat rectangle."""

import jax.numpy as jnp
import numpy as np

from jscft.core.limits import require_room
from jscft.geometry.mesh import Mesh, Points
from jscft.geometry.surface import Nodes, NodesLike, Surface, positive_lengths


class Rectangle(Surface):
    """[0, a] × [0, b] in the plane z = 0."""

    lengths: tuple[float, float]

    def project(self, points: Points) -> Points:
        return np.clip(points, 0, [*self.lengths, 0])

    def carry(self, points: NodesLike) -> Nodes:
        plane = jnp.asarray(points)[:, :2]
        return jnp.pad(plane / plane.max(axis=0) * jnp.asarray(self.lengths), ((0, 0), (0, 1)))

    def scaled(self, factor: float) -> "Rectangle":
        return Rectangle((factor * self.lengths[0], factor * self.lengths[1]))

    def triangulate(self, size: float) -> Mesh:
        lengths = positive_lengths("rectangle's lengths", self.lengths, 2)
        counts = np.maximum(1, np.round(lengths / size))
        require_room(2 * counts.prod())
        nx, ny = counts.astype(int)
        x, y = np.meshgrid(np.linspace(0, lengths[0], nx + 1), np.linspace(0, lengths[1], ny + 1))
        corner = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1, 1)
        cells = corner + np.array([[0, 1, nx + 2], [0, nx + 2, nx + 1]])
        return Mesh(
            np.stack([x.ravel(), y.ravel(), np.zeros(x.size)], axis=1), cells.reshape(-1, 3), self
        )
