"""Changes of the fields that leave H alone: the gauge, and rigid motions that map the surface to itself."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jscft.fem import metric
from jscft.fem.space import Space
from jscft.geometry.mesh import LOCAL_EDGES
from jscft.solvers.preconditioner import Preconditioner
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem

Modes = Float[Array, "modes monomers dofs"]

_STILL = 1e-5  # a mode this weak, against the field's gradient, is a symmetry of the pattern too


def gauge_mode(problem: Problem) -> Modes:
    """The constant in ω₊, or zero if an open species fixes it."""
    shape = (1, len(problem.mixture.monomers), problem.space.dofs)
    return jnp.zeros(shape).at[0, 0].set(float(problem.mixture.is_closed))


def null_modes(problem: Problem, fields: Fields, guide: Preconditioner) -> Modes:
    """The gauge, then the change of the minimised fields under six motions: orthonormal, or zero where none."""
    space = problem.space
    frames = metric.tangents(space.element, space.nodes[space.cell_dofs])
    duals = metric.inverse_metric(frames)[0] @ frames  # the gradients of ξ and η

    def slopes(values: Float[Array, "rows dofs"]) -> Float[Array, "rows cells points 3"]:
        return jnp.einsum("rcn,qna,cqax->rcqx", values[:, space.cell_dofs], space.element.rule_gradients, duals)

    positions = jax.vmap(space.at_points, 1, 2)(space.nodes)
    centre = jnp.tensordot(space.weights, positions, 2) / space.area
    extent = jnp.sqrt(jnp.vdot(space.weights, jnp.sum((positions - centre) ** 2, axis=-1)) / space.area)
    arms = ((positions - centre) / extent)[None]
    axes = jnp.broadcast_to(np.eye(3)[:, None, None], (3, *positions.shape))
    motions = jnp.concatenate([axes, jnp.cross(axes, arms)])

    def gram(values: Float[Array, "motions rows cells points"]) -> Float[Array, "motions motions"]:
        return jnp.einsum("ircq,jrcq,cq->ij", values, values, space.weights) / space.area

    misfit = gram(jnp.sum(motions * metric.normals(frames), axis=-1)[:, None]) + _rim_misfit(space, centre, extent)
    if problem.external is not None:
        pull = slopes(problem.external[:1])
        steepness = jnp.vdot(space.weights, jnp.sum(pull**2, axis=(0, 3))) / space.area
        misfit += gram(jnp.einsum("icqx,rcqx->ircq", motions, pull)) / (steepness + 1e-20)
    misfits, combinations = jnp.linalg.eigh(misfit)
    # The cells follow a smooth surface to about this; flat ones follow it poorly.
    symmetries = combinations * (misfits < (3e-3 if space.degree == 1 else 1e-5))

    gradients = slopes(guide.minimised @ fields.stacked()[1:])
    changes = jnp.einsum("ik,icqx,rcqx->krcq", symmetries, motions, gradients)
    changes = lax.map(space.project, changes.reshape(-1, *space.weights.shape)).reshape(6, -1, space.dofs)
    strengths, mixtures = jnp.linalg.eigh(jnp.tensordot(changes, jax.vmap(guide.load)(changes), ((1, 2), (1, 2))))
    floor = _STILL * jnp.vdot(space.weights, jnp.sum(gradients**2, axis=(0, 3))) / space.area + 1e-8
    changes = jnp.tensordot((mixtures * jnp.where(strengths > floor, jnp.abs(strengths) ** -0.5, 0)).T, changes, 1)
    return jnp.concatenate([gauge_mode(problem), jnp.pad(changes, ((0, 0), (1, 0), (0, 0)))])


def _rim_misfit(space: Space, centre: Float[Array, "3"], extent: Float[Array, ""]) -> Float[Array, "motions motions"]:
    """The mean square of each motion's speed across the rim, at the middles of the rim's edges."""
    middles = (1 - np.eye(3)) / 2
    along = np.einsum(
        "sna,sa->sn",
        space.element.gradients(middles),
        (np.eye(3)[LOCAL_EDGES[:, 1]] - np.eye(3)[LOCAL_EDGES[:, 0]])[:, 1:],
    )
    nodes = space.nodes[space.cell_dofs]
    arms, tangents = (space.element.values(middles) @ nodes - centre) / extent, along @ nodes
    axes = jnp.broadcast_to(np.eye(3)[:, None, None], (3, *arms.shape))
    across = jnp.cross(jnp.concatenate([axes, jnp.cross(axes, arms[None])]), tangents[None])
    lengths = jnp.linalg.norm(tangents, axis=-1)
    weights = space.on_rim / lengths / (jnp.vdot(space.on_rim, lengths) + 1e-300)
    return jnp.einsum("icsx,jcsx,cs->ij", across, across, weights)
