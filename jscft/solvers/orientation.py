"""The phase condition that holds a pattern's orientation on a surface with a continuous symmetry.

In the exact theory turning the pattern changes nothing. The mesh breaks that, and exerts a torque which is no more
than its own error. Following it would take hundreds of evaluations, so it is taken out of the gradient.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jscft.fem.forms import as_forms
from jscft.solvers.reduced.symmetry import Modes, Symmetries, Velocities, orbit
from jscft.theory.evaluation import State
from jscft.theory.fields import Fields, Stacked, exchange_basis
from jscft.theory.problem import Problem

_WEAKEST = 1e-3  # a pattern that turning changes less than this is symmetric itself, but for the mesh's noise


def held_motions(problem: Problem) -> Velocities:
    """The surface's symmetries. In JAX, whose shapes are fixed, they are padded with zeros."""
    velocities = Symmetries.of(problem).exact(problem.space.degree)
    return (
        velocities[velocities.any(axis=(1, 2))]
        if isinstance(velocities, np.ndarray)
        else velocities
    )


class Orientation(NamedTuple):
    """The directions in which a pattern would turn."""

    turns: Modes
    measured: Modes  # their minimised part, which is orthonormal
    forms: Modes  # the same as linear forms

    @staticmethod
    def of(problem: Problem, motions: Velocities, fields: Fields) -> "Orientation":
        """At these fields."""
        if not len(motions):
            return Orientation.none(motions, fields)
        frame, turns = (
            exchange_basis(problem.mixture.chi_n),
            orbit(problem, motions, fields.stacked(), _WEAKEST),
        )
        measured = jnp.pad(frame.minimised @ turns[:, 1:], ((0, 0), (1, 0), (0, 0)))
        forms = as_forms(problem.space, measured.reshape(-1, problem.space.dofs)).reshape(
            turns.shape
        )
        return Orientation(turns, measured, forms)

    @staticmethod
    def none(motions: Velocities, fields: Fields) -> "Orientation":
        """One of the same shapes that holds nothing."""
        zeros = np.zeros(
            (len(motions), np.size(fields.minus) // np.size(fields.plus) + 1, np.size(fields.plus))
        )
        return Orientation(zeros, zeros, zeros)

    def without_turn(self, step: Stacked) -> Stacked:
        """The part of a step that keeps the orientation."""
        return step - jnp.tensordot(jnp.tensordot(self.forms, step, 2), self.turns, 1)

    def without_torque(self, problem: Problem, state: State) -> State:
        """The state with the gradient, and so the residual, that is left while the orientation is held."""
        if not len(self.turns):
            return state
        gradient = state.gradient.stacked()
        gradient -= jnp.tensordot(jnp.tensordot(self.forms, gradient, 2), self.measured, 1)
        residual = jnp.sqrt(jnp.vdot(gradient, as_forms(problem.space, gradient)) + 1e-300)
        return state._replace(gradient=Fields.unstack(gradient), residual=residual)
