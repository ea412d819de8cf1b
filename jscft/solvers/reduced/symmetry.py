"""The rigid motions that map a problem to itself: its surface, its rim and its external field."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from jscft.core.arrays import namespace, take
from jscft.core.types import AnyArray, Scalar
from jscft.fem.forms import as_forms, as_functions
from jscft.fem.gradient import SurfaceGradient, Vectors
from jscft.fem.space import Space
from jscft.geometry.mesh import LOCAL_EDGES
from jscft.theory.fields import Stacked, exchange_basis
from jscft.theory.problem import Problem

Modes = Float[AnyArray, "modes monomers dofs"]
Velocities = Float[AnyArray, "motions 3 dofs"]
Gram = Float[AnyArray, "motions motions"]

_MOST = 3  # independent motions that a surface can have
_ROUGHNESS_MARGIN = 30


class Symmetries(NamedTuple):
    """The motions that come nearest to being symmetries. It is found in NumPy or in JAX, as the problem is."""

    velocities: Velocities  # of about unit speed
    misfits: Float[
        AnyArray, " motions"
    ]  # the mean square of the speed out of the surface or across the rim
    roughness: Scalar  # the same for a true symmetry, which the cells follow only so well

    @staticmethod
    def of(problem: Problem) -> "Symmetries":
        """From the nodes alone, so that a mesh file of a sphere can have them too."""
        space, xp = problem.space, namespace(problem)
        gradient, shares = SurfaceGradient(space), space.weights / space.area
        offsets = space.nodes - space.nodal_weights() @ space.nodes
        arms = offsets / xp.sqrt(space.nodal_weights() @ (offsets**2).sum(axis=1))

        def crossing(directions: Vectors) -> Gram:
            arms_at_points = xp.stack([space.at_points(arm) for arm in arms.T])
            speeds = xp.concatenate([directions, xp.cross(arms_at_points, directions, axis=0)])
            return xp.tensordot(speeds * shares, speeds, ((1, 2), (1, 2)))

        misfit = crossing(gradient.normals) + _rim_misfit(space, arms)
        if problem.external is not None:
            pull = gradient.of(problem.external[0])
            misfit += crossing(pull) / (xp.vdot(shares, (pull**2).sum(axis=0)) + 1e-20)
        misfits, combinations = xp.linalg.eigh(misfit)
        translations, rotations = (
            combinations[:3, :_MOST].T[:, None],
            combinations[3:, :_MOST].T[:, None],
        )
        velocities = (translations + xp.cross(rotations, arms[None])).transpose(0, 2, 1)
        return Symmetries(velocities, misfits[:_MOST], _roughness(gradient))

    def within(self, degree: int) -> Velocities:
        """The velocities, with zero for those that miss by more than cells of this degree usually do."""
        return self.velocities * (self.misfits < (3e-3 if degree == 1 else 1e-5))[:, None, None]

    def exact(self, degree: int) -> Velocities:
        """The same, for those that miss by no more than these very cells explain."""
        return (
            self.within(degree)
            * (self.misfits < _ROUGHNESS_MARGIN * self.roughness + 1e-9)[:, None, None]
        )


def orbit(problem: Problem, velocities: Velocities, fields: Stacked, weakest: float) -> Modes:
    """The changes of the fields under some motions, orthonormal in their minimised part.

    One whose mean square is under `weakest` times that of the field's gradient is a symmetry of the pattern too, and is
    returned as zero.
    """
    space, minimised = problem.space, exchange_basis(problem.mixture.chi_n).minimised
    slopes = jax.vmap(SurfaceGradient(space).of)(fields)
    speeds = jax.vmap(jax.vmap(space.at_points))(velocities)
    changes = (speeds[:, None] * slopes).sum(axis=2)
    changes = lax.map(space.project, changes.reshape(-1, *space.weights.shape)).reshape(
        len(speeds), *fields.shape
    )

    measured = minimised @ changes[:, 1:]
    forms = as_forms(space, measured.reshape(-1, space.dofs)).reshape(measured.shape)
    strengths, mixtures = jnp.linalg.eigh(jnp.tensordot(measured, forms, ((1, 2), (1, 2))))
    floor = (
        weakest * jnp.vdot(space.weights, jnp.sum(slopes[1:] ** 2, axis=(0, 1))) / space.area + 1e-8
    )
    return jnp.tensordot(
        (mixtures * jnp.where(strengths > floor, jnp.abs(strengths) ** -0.5, 0)).T, changes, 1
    )


def _roughness(gradient: SurfaceGradient) -> Scalar:
    """The mean square of the part of the cells' normals that no continuous field holds."""
    space, xp, normals = gradient.space, namespace(gradient), gradient.normals
    smooth = as_functions(space, xp.stack([space.load(part) for part in normals]) / space.area)
    rough = normals - xp.stack([space.at_points(part) for part in smooth])
    return xp.vdot(space.weights, (rough**2).sum(axis=0)) / space.area


def _rim_misfit(space: Space, arms: Float[AnyArray, "dofs 3"]) -> Gram:
    """The mean square of each motion's speed across the rim, at the middles of the rim's edges."""
    xp, middles = namespace(space), (1 - np.eye(3)) / 2
    sides = (np.eye(3)[LOCAL_EDGES[:, 1]] - np.eye(3)[LOCAL_EDGES[:, 0]])[:, 1:]
    along = np.einsum("sna,sa->sn", space.element.gradients(middles), sides)
    cell_arms = take(arms, space.cell_dofs)
    places, tangents = space.element.values(middles) @ cell_arms, along @ cell_arms
    axes = xp.broadcast_to(np.eye(3)[:, None, None], (3, *places.shape))
    across = xp.cross(xp.concatenate([axes, xp.cross(axes, places[None])]), tangents[None])
    lengths = xp.linalg.norm(tangents, axis=-1)
    weights = (space.on_rim / lengths / ((space.on_rim * lengths).sum() + 1e-300))[..., None]
    return xp.tensordot(across * weights, across, ((1, 2, 3), (1, 2, 3)))
