"""The explicit Euler update of Jiang et al."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jscft.core.arrays import as_floats, is_traced
from jscft.core.errors import InputError
from jscft.core.types import AnyArray
from jscft.solvers.updates.update import Update
from jscft.theory.evaluation import State
from jscft.theory.fields import Fields, exchange_basis
from jscft.theory.problem import Problem


class Euler(Update):
    """Up the gradient in ω₊ and down it in ω₋, with the fixed steps (λ₊, λ₋)."""

    step: Float[AnyArray, "2"] = eqx.field(converter=as_floats, default=(2.0, 2.0))

    def __check_init__(self) -> None:
        if self.step.shape != (2,) or not (
            is_traced(self.step) or np.all((self.step > 0) & (self.step < np.inf))
        ):
            raise InputError(
                f"Euler's step is two positive numbers, for ω₊ and for ω₋, not {self.step}."
            )

    def update(
        self, problem: Problem, fields: Fields, state: State, memory: None
    ) -> tuple[Fields, None]:
        frame, gradient = exchange_basis(problem.mixture.chi_n), state.gradient.stacked()
        signs = (
            frame.eigenvectors * jnp.where(frame.kept, jnp.sign(frame.eigenvalues), -0.2)
        ) @ frame.eigenvectors.T
        return Fields.unstack(
            jnp.vstack([self.step[0] * gradient[0], self.step[1] * signs @ gradient[1:]])
        ), None

    def diverged(self, state: State, trial: State) -> Bool[Array, ""]:
        return jnp.asarray(False)
