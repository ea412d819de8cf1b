"""The few operations that NumPy and JAX spell differently.

The operators and the direct solver run on either. Given NumPy arrays alone they stay in NumPy, so that setting up
a mesh compiles nothing.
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

_TRUSTED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def namespace(*trees: Any) -> ModuleType:
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def as_floats(values: Any) -> Float[AnyArray, "..."]:
    """A 64-bit array with one type whatever it came from, so that a new value never recompiles."""
    return (jnp if is_traced(values) else np).asarray(values, dtype=np.float64)


def take(
    values: Float[AnyArray, "rows *rest"], index: Int[AnyArray, "*index"]
) -> Float[AnyArray, "..."]:
    if namespace(values, index) is np:
        return values[index]
    return jnp.asarray(values).at[index].get(**_TRUSTED)


def add_at(
    total: Float[AnyArray, " n"], index: Int[AnyArray, "*index"], values: AnyArray
) -> Float[AnyArray, " n"]:
    if namespace(total, index, values) is np:
        return total + np.bincount(index.ravel(), values.ravel(), len(total))
    return jnp.asarray(total).at[index.ravel()].add(values.ravel(), **_TRUSTED)


def set_from(total: Float[AnyArray, " n"], start: int, values: AnyArray) -> Float[AnyArray, " n"]:
    if namespace(total, values) is np:
        return np.concatenate([total[:start], values.ravel(), total[start + values.size :]])
    return lax.dynamic_update_slice(total, values.ravel(), (start,))


def only_if(condition: Bool[AnyArray, ""], change: Callable[[Any], Any], value: Any) -> Any:
    """`change(value)` if the condition holds. It is a loop of one turn or none, which changes large arrays in place."""
    return lax.while_loop(
        lambda loop: loop[0], lambda loop: (~loop[0], change(loop[1])), (condition, value)
    )[1]
