"""The flat rectangle."""

import numpy as np

from jscft.geometry.mesh import Mesh, Points
from jscft.geometry.surface import Surface
from jscft.limits import require_positive, require_room


class Rectangle(Surface):
    """[0, a] × [0, b] in the plane z = 0."""

    lengths: tuple[float, float]

    def project(self, points: Points) -> Points:
        return np.clip(points, 0, [*self.lengths, 0])

    def mesh(self, size: float) -> Mesh:
        for length in self.lengths:
            require_positive("Each of the rectangle's lengths", length)
        require_positive("The mesh size", size)
        counts = np.maximum(1, np.round(np.array(self.lengths) / size))
        require_room(2 * counts.prod())
        nx, ny = counts.astype(int)
        x, y = np.meshgrid(np.linspace(0, self.lengths[0], nx + 1), np.linspace(0, self.lengths[1], ny + 1))
        corner = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1, 1)
        cells = corner + np.array([[0, 1, nx + 2], [0, nx + 2, nx + 1]])
        return Mesh(np.stack([x.ravel(), y.ravel(), np.zeros(x.size)], axis=1), cells.reshape(-1, 3), self)
