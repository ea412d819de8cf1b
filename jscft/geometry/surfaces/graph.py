"""Open surfaces z = height(x, y)."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jscft.core.errors import InputError
from jscft.core.limits import require_positive
from jscft.geometry.formula import Formula, as_formula, at_point, evaluate
from jscft.geometry.mesh import Mesh, Points, place
from jscft.geometry.meshing.disc import unit_disc
from jscft.geometry.meshing.remeshing import remesh
from jscft.geometry.meshing.sizing import require_room_for_area
from jscft.geometry.surface import Nodes, NodesLike, Surface, box_bounds
from jscft.geometry.surfaces.rectangle import Rectangle

_STEEPEST = 1e3
_SEED_DIVISIONS = 48  # across the domain, however coarse the mesh, so that narrow bumps are seen


class Graph(Surface):
    """z = `height(x, y)`, a JAX function, over the disc of `radius` or over `box = [[x₀, x₁], [y₀, y₁]]`."""

    height: Formula = eqx.field(converter=as_formula)
    radius: float | None = None
    box: Any = None

    def __check_init__(self) -> None:
        if (self.radius is None) == (self.box is None):
            raise InputError(
                "A graph needs one domain: give either radius, for a disc, or box, for a rectangle."
            )

    def triangulate(self, size: float) -> Mesh:
        if self.radius is not None:
            require_positive("The graph's radius", self.radius)
            radius = float(self.radius)
            require_room_for_area(np.pi * radius * radius, size)
            flat = unit_disc(max(_SEED_DIVISIONS // 2, round(radius / size)))
            plane, corners = radius * flat.vertices[:, :2], None
        else:
            box = box_bounds(self.box, 2)
            lengths = box[:, 1] - box[:, 0]
            flat = Rectangle(tuple(lengths)).triangulate(
                min(size, np.sqrt(lengths.prod()) / _SEED_DIVISIONS)
            )
            plane = box[:, 0] + flat.vertices[:, :2]
            corners = np.flatnonzero(
                ((flat.vertices[:, :2] == 0) | (flat.vertices[:, :2] == lengths)).all(axis=1)
            )
        seed = Mesh(self._above(plane), flat.cells, self)
        self._require_finite_slope(seed)
        return remesh(seed, size, corners)

    def project(self, points: Points) -> Points:
        """Along z, so that the height is needed only on its domain."""
        plane = points[:, :2]
        if self.radius is None:
            return self._above(plane.clip(*np.asarray(self.box, float).T))
        return self._above(
            plane / np.maximum(1, np.linalg.norm(plane, axis=1, keepdims=True) / float(self.radius))
        )

    def project_to_curves(self, points: Points) -> Points:
        plane = points[:, :2]
        if self.radius is not None:
            return self._above(
                float(self.radius) * plane / np.linalg.norm(plane, axis=1, keepdims=True)
            )
        box = np.asarray(self.box, float)
        plane = plane.clip(*box.T)
        axis, end = np.divmod(np.abs(plane[:, :, None] - box).reshape(-1, 4).argmin(axis=1), 2)
        plane[np.arange(len(plane)), axis] = box[axis, end]
        return self._above(plane)

    def carry(self, points: NodesLike) -> Nodes:
        """Stretch the points' own domain onto this one, and take the new height."""
        plane = jnp.asarray(points)[:, :2]
        if self.radius is not None:
            plane *= self.radius / jnp.sqrt(jnp.sum(plane**2, axis=1).max())
        else:
            low, high = jnp.asarray(self.box, float).T
            plane = low + (high - low) * (plane - plane.min(axis=0)) / jnp.ptp(plane, axis=0)
        return jnp.column_stack([plane, jax.vmap(partial(at_point, self.height))(plane)])

    def _require_finite_slope(self, seed: Mesh) -> None:
        """Halve the edges that climb most again and again, keeping the steeper half, to find a jump, pole or wall."""
        ends = seed.vertices[seed.edges]
        first, second = ends[np.argsort(np.abs(ends[:, 0, 2] - ends[:, 1, 2]))[-256:]].transpose(
            1, 0, 2
        )
        for _ in range(28):
            middle = self._above((first + second)[:, :2] / 2)
            earlier = np.abs(middle - first)[:, 2:] > np.abs(second - middle)[:, 2:]
            first, second = np.where(earlier, first, middle), np.where(earlier, middle, second)
        slopes = np.abs(second - first)[:, 2] / np.linalg.norm((second - first)[:, :2], axis=1)
        if slopes.max() > _STEEPEST:
            raise InputError(
                f"The graph is singular near {place(first[slopes.argmax(), :2])}: its height jumps or rises vertically "
                "there. Shrink the domain or smooth the height; for a hemisphere, use a cap."
            )

    def _above(self, plane: Float[np.ndarray, "points 2"]) -> Points:
        heights = evaluate(self.height, plane)[0]
        if not np.isfinite(heights).all():
            raise InputError(
                f"The graph's height is not finite at {place(plane[~np.isfinite(heights)][0])}. "
                "Shrink the domain, or rewrite the height so that it has a value on all of it, the rim included."
            )
        return np.column_stack([plane, heights])
