"""The few operations that NumPy and JAX spell differently.

The operators and the direct solver run on either. Given NumPy arrays alone they stay in NumPy, so
that setting up a mesh compiles nothing.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from jscft.core.types import AnyArray

# Indices are known to be in range, so JAX need not compile its checks.
_TRUSTED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def namespace(*trees: Any) -> ModuleType:
    """`jax.numpy` if any leaf of these pytrees is a JAX array or a tracer, else `numpy`."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def is_traced(*trees: Any) -> bool:
    """Whether any leaf of these pytrees is being traced, so that Python cannot see its value."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def as_floats(values: Any) -> Float[AnyArray, "..."]:
    """A 64-bit array, of one type whatever it came from, so that a new value never recompiles."""
    xp = jnp if is_traced(values) else np
    return xp.asarray(values, dtype=np.float64)


def take(
    values: Float[AnyArray, "rows *rest"], index: Int[AnyArray, "*index"]
) -> Float[AnyArray, "..."]:
    """`values[index]`, for indices that are in range and not negative."""
    if namespace(values, index) is np:
        return values[index]
    return jnp.asarray(values).at[index].get(**_TRUSTED)


def add_at(
    total: Float[AnyArray, " n"], index: Int[AnyArray, "*index"], values: AnyArray
) -> Float[AnyArray, " n"]:
    """`total` with each value added at its index. Values with the same index add up."""
    if namespace(total, index, values) is np:
        return total + np.bincount(index.ravel(), values.ravel(), len(total))
    return jnp.asarray(total).at[index.ravel()].add(values.ravel(), **_TRUSTED)


def set_from(total: Float[AnyArray, " n"], start: int, values: AnyArray) -> Float[AnyArray, " n"]:
    """`total` with its entries from `start` on replaced by the flattened values."""
    if namespace(total, values) is np:
        return np.concatenate([total[:start], values.ravel(), total[start + values.size :]])
    return lax.dynamic_update_slice(total, values.ravel(), (start,))


def only_if(condition: Bool[AnyArray, ""], change: Callable[[Any], Any], value: Any) -> Any:
    """`change(value)` if the condition holds, else `value`.

    It is a loop of one turn or none, because a loop changes large arrays in place.
    """

    def is_due(state: tuple) -> Bool[AnyArray, ""]:
        due, _ = state
        return due

    def turn(state: tuple) -> tuple:
        due, current = state
        return ~due, change(current)

    _, result = lax.while_loop(is_due, turn, (condition, value))
    return result
