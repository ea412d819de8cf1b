"""What every surface offers, and a surface enlarged by a factor."""

import warnings
from abc import abstractmethod
from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jscft.core.errors import InputError, ResultWarning
from jscft.core.limits import require_positive
from jscft.geometry.mesh import Mesh, Points

Nodes = Float[Array, "points 3"]
NodesLike = Float[ArrayLike, "points 3"]

_SMALLEST_EXTENT = 0.5  # Rg; an eighth of a domain spacing
_LARGEST_AREA = 1e5  # Rg²; thousands of domains


class Surface(eqx.Module):
    """A surface in space, with lengths in Rg.

    Its numbers are pytree leaves and may be tracers, so their values are checked when it is meshed.
    """

    def mesh(self, size: float) -> Mesh:
        """Triangles with a typical edge of `size`, and smaller ones where curvature needs them."""
        require_positive("The mesh size", size)
        mesh = self.triangulate(float(size))
        hint_at_scale(mesh)
        return mesh

    @abstractmethod
    def triangulate(self, size: float) -> Mesh:
        """The work of `mesh`, in any unit of length."""

    @property
    def smooth(self) -> bool:
        """False for a surface of facets, which has kinks besides its creases."""
        return True

    @abstractmethod
    def project(self, points: Points) -> Points:
        """Nearby points, moved onto the surface."""

    def project_to_curves(self, points: Points) -> Points:
        """Points near the rim or a crease, moved onto it."""
        return self.project(points)

    def carry(self, points: NodesLike) -> Nodes:
        """All the nodes of a mesh on a nearby surface of this family, moved onto this one. Pure JAX."""
        raise InputError(
            f"A {type(self).__name__} surface has no shape parameters, so points cannot be carried onto it. "
            "Move the nodes with a JAX function of your own, such as factor * nodes."
        )

    def scaled(self, factor: float) -> "Surface":
        """This surface enlarged about the origin."""
        return Scaled(self, factor)


class Scaled(Surface):
    """`surface`, enlarged about the origin."""

    surface: Surface
    factor: float

    def triangulate(self, size: float) -> Mesh:
        require_positive("The surface's scale", self.factor)
        factor = float(self.factor)
        mesh = self.surface.triangulate(size / factor)
        return replace(mesh, vertices=factor * mesh.vertices, surface=self)

    @property
    def smooth(self) -> bool:
        return self.surface.smooth

    def project(self, points: Points) -> Points:
        return float(self.factor) * self.surface.project(points / float(self.factor))

    def project_to_curves(self, points: Points) -> Points:
        return float(self.factor) * self.surface.project_to_curves(points / float(self.factor))

    def carry(self, points: NodesLike) -> Nodes:
        return self.factor * self.surface.carry(jnp.asarray(points) / self.factor)


def hint_at_scale(mesh: Mesh) -> None:
    """Warn of a surface whose lengths are unlikely to be in Rg."""
    extent, area = np.ptp(mesh.vertices, axis=0).max(), mesh.cell_areas.sum()
    if extent < _SMALLEST_EXTENT:
        problem = (
            f"is only {extent:.3g} Rg across, too small for a pattern: domains lie about 4 Rg apart"
        )
    elif area > _LARGEST_AREA:
        problem = f"has an area of {area:.3g} Rg², room for thousands of domains"
    else:
        return
    advice = "If its lengths are in another unit, convert them to Rg with `scale` (in Python, `surface.scaled`)."
    warnings.warn(f"The surface {problem}. {advice}", ResultWarning, stacklevel=3)


def positive_lengths(
    name: str, values: Float[ArrayLike, " count"] | tuple, count: int
) -> Float[np.ndarray, " count"]:
    """`values` as an array, once they are known to be `count` positive numbers."""
    lengths = np.asarray(values, float)
    if lengths.shape != (count,):
        raise InputError(f"The {name} must be {count} numbers, not {lengths.tolist()}.")
    for length in lengths:
        require_positive(f"Each of the {name}", length)
    return lengths


def box_bounds(
    box: Float[ArrayLike, "axes 2"] | tuple | list, axes: int
) -> Float[np.ndarray, "axes 2"]:
    """`box` as an array, once it is known to hold a [low, high] pair for each axis."""
    try:
        bounds = np.asarray(box, float)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if (
        bounds.shape != (axes, 2)
        or not np.isfinite(bounds).all()
        or (bounds[:, 0] >= bounds[:, 1]).any()
    ):
        raise InputError(
            f"The box must be {axes} pairs [low, high] of finite numbers with low < high, not {box}."
        )
    return bounds
