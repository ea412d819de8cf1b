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
from jscft.geometry.checks import require_untraced

Formula = Callable[..., Array]  # from the coordinates of one point to one number

_CHUNK = 8192  # points


def as_formula(function: Formula) -> Formula:
    """The function as a pytree, so that a surface holding it can pass through jit."""
    if not callable(function):
        raise InputError(
            f"A surface's equation must be a JAX function of the coordinates, not {function!r}."
        )
    if isinstance(function, Partial | eqx.Module):
        return function
    # The new `partial` is a new key to JAX's cache. That is needed because a global that the
    # function reads may have changed since it was compiled.
    return Partial(partial(function))


def at_point(formula: Formula, point: Float[Array, " axes"]) -> Float[Array, ""]:
    """The formula's value at one point, as a scalar."""
    return jnp.asarray(formula(*point), float).reshape(())


def value_and_gradient(
    formula: Formula, points: Float[Array, "points axes"]
) -> tuple[Float[Array, " points"], Float[Array, "points axes"]]:
    """The formula's values and gradients at many points, in pure JAX."""
    return jax.vmap(jax.value_and_grad(partial(at_point, formula)))(points)


_compiled: Callable = eqx.filter_jit(value_and_gradient)


def evaluate(
    formula: Formula, points: Float[np.ndarray, "points axes"]
) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, "points axes"]]:
    """The formula's values and gradients in NumPy, computed in chunks of one length."""
    values = np.empty(len(points))
    gradients = np.empty(points.shape)
    for start in range(0, len(points), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        values[chunk], gradients[chunk] = _evaluate_padded(formula, points[chunk])
    return values, gradients


def _evaluate_padded(
    formula: Formula, points: Float[np.ndarray, "points axes"]
) -> tuple[Float[np.ndarray, " points"], Float[np.ndarray, "points axes"]]:
    count, axes = points.shape
    padded = np.pad(points.astype(float), ((0, _CHUNK - count), (0, 0)), "edge")
    try:
        values, gradients = _compiled(formula, padded)
    except TypeError as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"The surface's equation must take {axes} coordinates and return one number, using "
            f"jax.numpy in place of numpy or math, and jnp.where in place of `if`: {reason}"
        ) from error
    # A tracer that the function closes over is no leaf of the surface, and first shows here.
    require_untraced(values)
    return np.asarray(values)[:count], np.asarray(gradients)[:count]
