"""The phase condition that holds a pattern's orientation on a surface with a continuous symmetry.

In the exact theory turning the pattern changes nothing. The mesh breaks that, and exerts a torque
which is no more than its own error. Following it would take hundreds of evaluations, so it is
taken out of the gradient.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jscft.fem.forms import as_forms
from jscft.solvers.reduced.stacked import TINY, combination, overlaps, with_zero_plus
from jscft.solvers.reduced.symmetry import (
    Modes,
    Velocities,
    exact_symmetries,
    modes_as_forms,
    orbit,
)
from jscft.theory.evaluation import State
from jscft.theory.fields import EXCHANGE, Fields, Stacked, exchange_basis
from jscft.theory.problem import Problem

# A pattern that turning changes less than this is symmetric itself, but for the mesh's noise.
_WEAKEST = 1e-3


def held_motions(problem: Problem) -> Velocities:
    """The problem's symmetries. In JAX, whose shapes are fixed, they are padded with zeros."""
    velocities = exact_symmetries(problem)
    if isinstance(velocities, np.ndarray):
        return velocities[velocities.any(axis=(1, 2))]
    return velocities


class Orientation(NamedTuple):
    """The directions in which a pattern would turn."""

    turns: Modes  # the changes of the fields
    minimised: Modes  # their minimised parts, which are orthonormal
    forms: Modes  # those as linear forms

    @staticmethod
    def of(problem: Problem, motions: Velocities, fields: Fields) -> "Orientation":
        """At these fields, under at least one motion."""
        turns = orbit(problem, motions, fields.stacked(), _WEAKEST)
        projector = exchange_basis(problem.mixture.chi_n).minimised
        minimised = with_zero_plus(projector @ turns[:, EXCHANGE])
        return Orientation(turns, minimised, modes_as_forms(problem.space, minimised))

    @staticmethod
    def none(motions: Velocities, fields: Fields) -> "Orientation":
        """One of the same shapes that holds nothing."""
        dofs = np.size(fields.plus)
        monomers = 1 + np.size(fields.minus) // dofs
        zeros = np.zeros((len(motions), monomers, dofs))
        return Orientation(zeros, zeros, zeros)

    def without_turn(self, step: Stacked) -> Stacked:
        """The part of a step that keeps the orientation."""
        angles = overlaps(self.forms, step)
        return step - combination(angles, self.turns)

    def without_torque(self, problem: Problem, state: State) -> State:
        """The state with the gradient and the residual that are left while the pattern is held."""
        gradient = state.gradient.stacked()
        torques = overlaps(self.forms, gradient)
        gradient -= combination(torques, self.minimised)
        residual = jnp.sqrt(jnp.vdot(gradient, as_forms(problem.space, gradient)) + TINY)
        return state._replace(gradient=Fields.unstack(gradient), residual=residual)
