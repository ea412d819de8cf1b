"""The explicit Euler update of Jiang et al."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jscft.core.arrays import as_floats, is_traced
from jscft.core.errors import InputError
from jscft.core.types import AnyArray
from jscft.solvers.updates.update import Update
from jscft.theory.evaluation import State
from jscft.theory.fields import EXCHANGE, PLUS, Fields, exchange_basis
from jscft.theory.problem import Problem

_DROPPED_RATE = 0.2  # against λ₋, at which a field that a singular χN drops decays to zero


class Euler(Update):
    """The paper's update: fixed steps δω₊ = λ₊ δH/δω₊ and δω₋ = −λ₋ δH/δω₋.

    Choose it to repeat the paper's runs; `Auto` needs far fewer evaluations. In a mixture, λ₋
    serves all the exchange fields, and goes uphill in those in which H is a maximum. A step is
    halved only if its result is not finite.

    Args:
        step: The two step sizes (λ₊, λ₋).

    Raises:
        InputError: Unless `step` is two positive, finite numbers.

    Example:
        >>> js.Euler(step=(1.0, 2.5))
        Euler(step=(1.0, 2.5))

    References:
        Jiang, Wang, Liu and Wei, An adaptive high-order surface finite element method for
        polymeric self-consistent field theory on general curved surfaces.
    """

    step: Float[AnyArray, "2"] = eqx.field(converter=as_floats, default=(2.0, 2.0))
    evaluates: ClassVar[bool] = False

    def __check_init__(self) -> None:
        is_positive = is_traced(self.step) or np.all((self.step > 0) & (self.step < np.inf))
        if self.step.shape != (2,) or not is_positive:
            raise InputError(
                f"Euler's step is two positive numbers, for ω₊ and for ω₋, not {self.step}."
            )

    def __repr__(self) -> str:
        has_values = eqx.is_array(self.step) and not is_traced(self.step)
        step = tuple(self.step.tolist()) if has_values else self.step
        return f"{type(self).__name__}(step={step})"

    def update(
        self, problem: Problem, fields: Fields, state: State, memory: None
    ) -> tuple[Fields, None]:
        """The step along the gradient. There is no memory."""
        exchange = exchange_basis(problem.mixture.chi_n)
        signs = jnp.where(exchange.kept, jnp.sign(exchange.eigenvalues), -_DROPPED_RATE)
        up_or_down = (exchange.eigenvectors * signs) @ exchange.eigenvectors.T

        lambda_plus, lambda_minus = self.step
        gradient = state.gradient.stacked()
        plus = lambda_plus * gradient[PLUS]
        minus = lambda_minus * up_or_down @ gradient[EXCHANGE]
        return Fields.unstack(jnp.vstack([plus, minus])), None

    def diverged(self, state: State, trial: State) -> Bool[Array, ""]:
        """Never: the paper takes every step."""
        return jnp.asarray(False)
