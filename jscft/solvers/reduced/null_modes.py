"""Changes of the fields that leave H alone: the gauge, and rigid motions that map the surface to itself."""

import jax.numpy as jnp

from jscft.solvers.reduced.symmetry import Modes, Symmetries, Velocities, orbit
from jscft.theory.fields import Fields, exchange_basis
from jscft.theory.problem import Problem

_STILL = 1e-5


def in_gauge(problem: Problem, fields: Fields) -> Fields:
    """With ⟨ω₊⟩ = 0, unless an open species fixes that constant."""
    return (
        fields._replace(plus=fields.plus - problem.space.mean(fields.plus))
        if problem.mixture.is_closed
        else fields
    )


def gauge_mode(problem: Problem) -> Modes:
    """The constant in ω₊, or zero if an open species fixes it."""
    shape = (1, len(problem.mixture.monomers), problem.space.dofs)
    return jnp.zeros(shape).at[0, 0].set(float(problem.mixture.is_closed))


def null_modes(problem: Problem, fields: Fields, motions: Velocities | None = None) -> Modes:
    """The gauge, then the change of the minimised fields under each motion: orthonormal, or zero where none.

    The motions are by default all that are nearly symmetries.
    """
    motions = Symmetries.of(problem).within(problem.space.degree) if motions is None else motions
    changes = (
        exchange_basis(problem.mixture.chi_n).minimised
        @ orbit(problem, motions, fields.stacked(), _STILL)[:, 1:]
    )
    return jnp.concatenate([gauge_mode(problem), jnp.pad(changes, ((0, 0), (1, 0), (0, 0)))])
