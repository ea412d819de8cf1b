"""The σ that is taken out of each monomer's potential during the sweeps. q does not depend on it; the error does."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from jscft.contour.diffusion import diffusion_operator
from jscft.core.programs import compiled
from jscft.core.types import AnyArray, Nodal, Scalar
from jscft.fem.operators import Operators
from jscft.theory.fields import Fields
from jscft.theory.problem import Problem

Shifts = Float[AnyArray, " monomers"]

_POINCARE = 0.8 * np.pi**2  # with a margin for curved cells
_TRIAL_TIMES = np.array([0, 0.03, 0.06, 0.12, 0.24])


@compiled
def default_shifts(problem: Problem, fields: Fields) -> Shifts:
    """As near the operator's lowest eigenvalue as the sweep allows, while every matrix stays positive definite."""
    return differentiable_shifts(*lax.stop_gradient((problem, fields)))


def differentiable_shifts(problem: Problem, fields: Fields) -> Shifts:
    """`default_shifts`, but not held constant under autodiff. Only the contour error depends on them."""
    space, mixture = problem.space, problem.mixture
    w, diffusivities = problem.monomer_fields(fields), mixture.segment_lengths**2
    lower = jax.vmap(_lower_bound, (None, 0, 0))(space, w, diffusivities)
    if not problem.sweep.headroom:
        return lower
    room = jnp.full(len(w), jnp.inf)
    for chain, sweeps in zip(mixture.chains, problem.block_sweeps, strict=True):
        for block, sweep in zip(chain.blocks, sweeps, strict=True):
            room = room.at[mixture.monomers.index(block.monomer)].min(
                sweep.headroom / chain.lengths[block.kind]
            )
    return jnp.minimum(lower + room, jax.vmap(_upper_bound, (None, 0, 0))(space, w, diffusivities))


def _lower_bound(space: Operators, nodal: Nodal, diffusivity: Scalar) -> Scalar:
    """On a cell, split a function into its mean and the rest, which costs at least (π / diameter)² (Payne and
    Weinberger). That bounds the cell's lowest eigenvalue by a 2 × 2 matrix's, which narrow spikes in w barely lower.
    """
    w, shares = space.at_points(nodal), space.weights / space.weights.sum(axis=1, keepdims=True)
    mean, least = (shares * w).sum(axis=1), w.min(axis=1)
    variance = (shares * (w - mean[:, None]) ** 2).sum(axis=1)
    corners = space.cell_nodes[:, space.element.corners]
    gap = _POINCARE * diffusivity / ((corners - corners[:, [1, 2, 0]]) ** 2).sum(axis=2).max(axis=1)
    lowest = (mean + least + gap) / 2 - jnp.sqrt((least + gap - mean) ** 2 / 4 + variance)
    return jnp.maximum(least, lowest).min()


def _upper_bound(space: Operators, w: Nodal, diffusivity: Scalar) -> Scalar:
    """The least Rayleigh quotient of exp(−tw) over a few t."""
    operator = diffusion_operator(space, space.at_points(w), diffusivity)

    def quotient(time: Scalar) -> Scalar:
        trial = jnp.exp(-time * (w - w.min()))
        return (
            trial @ space.apply(operator, trial) / (space.area * space.mean_product(trial, trial))
        )

    return lax.map(quotient, _TRIAL_TIMES).min()
