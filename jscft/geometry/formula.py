"""A user's JAX function, evaluated on NumPy arrays of any length with one compilation."""

from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from jscft.core.errors import InputError

Formula = Callable[..., Array]

_CHUNK = 8192


def as_formula(function: Formula) -> Formula:
    """The function as a pytree, so that a surface holding it can pass through jit."""
    if not callable(function):
        raise InputError(
            f"A surface's equation must be a JAX function of the coordinates, not {function!r}."
        )
    if isinstance(function, Partial | eqx.Module):
        return function
    # The new `partial` is a new key to JAX's cache: a global that the function reads may have changed since.
    return Partial(partial(function))


def at_point(formula: Formula, point: Float[Array, " axes"]) -> Float[Array, ""]:
    return jnp.asarray(formula(*point), float).reshape(())


def value_and_gradient(
    formula: Formula, points: Float[Array, "points axes"]
) -> tuple[Float[Array, " points"], Float[Array, "points axes"]]:
    return jax.vmap(jax.value_and_grad(partial(at_point, formula)))(points)


_compiled: Callable = eqx.filter_jit(value_and_gradient)


def evaluate(
    formula: Formula, points: Float[np.ndarray, "points axes"]
) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, "points axes"]]:
    """Values and gradients, computed in chunks of one length."""
    values, gradients = np.empty(len(points)), np.empty(points.shape)
    for start in range(0, len(points), _CHUNK):
        chunk = points[start : start + _CHUNK].astype(float)
        try:
            value, gradient = _compiled(
                formula, np.pad(chunk, ((0, _CHUNK - len(chunk)), (0, 0)), "edge")
            )
        except TypeError as error:
            raise InputError(
                f"The surface's equation must take {points.shape[1]} coordinates and return one number, using "
                f"jax.numpy in place of numpy or math, and jnp.where in place of `if`: {str(error).splitlines()[0]}"
            ) from error
        values[start : start + _CHUNK] = np.asarray(value)[: len(chunk)]
        gradients[start : start + _CHUNK] = np.asarray(gradient)[: len(chunk)]
    return values, gradients
