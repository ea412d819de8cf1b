"""Changes of the fields that leave H alone: the gauge, and the surface's rigid motions."""

import jax.numpy as jnp

from jscft.solvers.reduced.stacked import with_zero_plus
from jscft.solvers.reduced.symmetry import Modes, Velocities, orbit
from jscft.theory.fields import EXCHANGE, PLUS, Fields, exchange_basis
from jscft.theory.problem import Problem

_WEAKEST = 1e-5  # a motion that changes the pattern less than this gives no mode: see `orbit`


def in_gauge(problem: Problem, fields: Fields) -> Fields:
    """The fields with ⟨ω₊⟩ = 0, unless an open species fixes that constant."""
    if not problem.mixture.is_closed:
        return fields
    return fields._replace(plus=fields.plus - problem.space.mean(fields.plus))


def gauge_mode(problem: Problem) -> Modes:
    """One mode: the constant in ω₊, or zero if an open species fixes it."""
    shape = (1, len(problem.mixture.monomers), problem.space.dofs)
    return jnp.zeros(shape).at[0, PLUS].set(float(problem.mixture.is_closed))


def null_modes(problem: Problem, fields: Fields, motions: Velocities) -> Modes:
    """The gauge, then the changes of the minimised fields under the motions.

    They are orthonormal, but for those that are zero.
    """
    minimised = exchange_basis(problem.mixture.chi_n).minimised
    changes = orbit(problem, motions, fields.stacked(), _WEAKEST)
    return jnp.concatenate([gauge_mode(problem), with_zero_plus(minimised @ changes[:, EXCHANGE])])
