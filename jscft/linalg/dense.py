"""The inverses of a batch of small symmetric positive definite matrices.

Under JAX this is Gauss–Jordan elimination, which needs no pivoting on such matrices. It is as fast as LAPACK's
Cholesky at these sizes, and two batched LAPACK calls in one program can deadlock XLA's thread pool (jaxlib 0.10).
Each step eliminates the leading rows and moves them to the end, so that every step has the same shapes.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jscft.core.arrays import namespace
from jscft.core.types import AnyArray

Batch = Float[AnyArray, "batch n n"]

_BLOCK = 22  # rows eliminated by one matrix product


def invert_positive(matrices: Batch) -> Batch:
    if namespace(matrices) is np:
        return np.linalg.inv(matrices)
    size = matrices.shape[-1]
    if size <= _BLOCK:
        return _by_rows(matrices)
    steps = -(-size // _BLOCK)
    block = -(-size // steps)
    extra = steps * block - size

    def step(_: int, work: Batch) -> Batch:
        pivot = _by_rows(work[:, :block, :block])
        rows = jnp.concatenate(
            [work[:, :block, block:], jnp.broadcast_to(-jnp.eye(block), pivot.shape)], axis=2
        )
        return jnp.pad(work[:, block:, block:], ((0, 0), (0, block), (0, block))) - rows.mT @ (
            pivot @ rows
        )

    padded = jnp.pad(matrices, ((0, 0), (0, extra), (0, extra))) + jnp.diag(
        jnp.arange(size + extra) >= size
    )
    return -lax.fori_loop(0, steps, step, padded)[:, :size, :size]


def _by_rows(matrices: Batch) -> Batch:
    """With the batch as the last axis, where it fills the vector registers."""

    def step(_: int, work: Float[Array, "n n batch"]) -> Float[Array, "n n batch"]:
        row = jnp.pad(work[0, 1:], ((0, 1), (0, 0)), constant_values=-1)
        row, scaled = lax.optimization_barrier(
            (row, row / work[0, 0])
        )  # or XLA divides once for every entry
        return jnp.pad(work[1:, 1:], ((0, 1), (0, 1), (0, 0))) - row[:, None] * scaled

    return -lax.fori_loop(0, matrices.shape[-1], step, matrices.transpose(1, 2, 0)).transpose(
        2, 0, 1
    )
