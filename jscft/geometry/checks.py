"""Checks of the numbers that define a surface."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from jscft.core.arrays import is_traced
from jscft.core.errors import InputError
from jscft.core.limits import require_positive


def require_untraced(*values: Any) -> None:
    """Refuse JAX's tracers where a mesh is made, and give the call that can be differentiated."""
    if is_traced(*values):
        raise InputError(
            "A surface cannot be meshed under jax.grad, jit or vmap, since its shape decides the "
            "number of cells. Mesh once outside, with `space = js.Space(surface.mesh(size))`. "
            "Inside, use `space.moved(surface.carry(space.nodes))` for a new shape, or "
            "`space.scaled(factor)` for a new size."
        )


def positive_lengths(name: str, values: ArrayLike | tuple, count: int) -> Float[np.ndarray, " n"]:
    """`values` as an array, once they are known to be `count` positive numbers."""
    lengths = np.asarray(values, float)
    if lengths.shape != (count,):
        raise InputError(f"The {name} must be {count} numbers, not {lengths.tolist()}.")
    for length in lengths:
        require_positive(f"Each of the {name}", length)
    return lengths


def box_bounds(box: ArrayLike | tuple | list, axes: int) -> Float[np.ndarray, "axes 2"]:
    """`box` as an array, once it is known to hold a [low, high] pair for each axis."""
    try:
        bounds = np.asarray(box, float)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    are_finite_pairs = bounds.shape == (axes, 2) and np.isfinite(bounds).all()
    if not (are_finite_pairs and (bounds[:, 0] < bounds[:, 1]).all()):
        raise InputError(
            f"The box must be {axes} pairs [low, high] of finite numbers with low < high, "
            f"not {box}."
        )
    return bounds
