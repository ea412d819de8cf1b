"""Small operations on stacked fields: ω₊ in the first row, and the exchange fields below it."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jscft.core.types import AnyArray, Scalar
from jscft.theory.fields import EXCHANGE, Stacked, exchange_basis
from jscft.theory.problem import Problem

TINY = 1e-300  # added to a divisor that may be zero


def with_zero_plus(
    exchange: Float[AnyArray, "*batch exchange dofs"],
) -> Float[Array, "*batch monomers dofs"]:
    """Exchange fields as stacked fields, with ω₊ = 0."""
    batch = [(0, 0)] * (exchange.ndim - 2)
    return jnp.pad(exchange, [*batch, (1, 0), (0, 0)])


def pressure_part(problem: Problem, stacked: Stacked) -> Stacked:
    """ω₊ and the exchange fields in which H is a maximum, with zero for the minimised ones."""
    minimised = exchange_basis(problem.mixture.chi_n).minimised
    return stacked - with_zero_plus(minimised @ stacked[EXCHANGE])


def shortening(change: Float[AnyArray, "rows dofs"], longest: Scalar | float) -> Scalar:
    """The factor, at most 1, that brings a change within `longest` at every node."""
    return longest / jnp.maximum(jnp.abs(change).max(initial=0), longest)


def overlaps(
    basis: Float[AnyArray, "vectors rows dofs"], form: Float[AnyArray, "rows dofs"]
) -> Float[Array, " vectors"]:
    """The dot product of each vector of a basis with a linear form."""
    return jnp.tensordot(basis, form, 2)


def combination(
    coefficients: Float[AnyArray, " vectors"], basis: Float[AnyArray, "vectors rows dofs"]
) -> Float[Array, "rows dofs"]:
    """Σᵢ coefficientsᵢ basisᵢ."""
    return jnp.tensordot(coefficients, basis, 1)
