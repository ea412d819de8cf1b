"""Arithmetic on many vectors at once."""

import numpy as np
from jaxtyping import Float, Int

from jscft.geometry.mesh import Points

Vectors = Float[np.ndarray, "*shape 3"]


def dot(first: Vectors, second: Vectors) -> Float[np.ndarray, "*shape 1"]:
    return np.einsum("...x,...x->...", first, second)[..., None]


def unit(vectors: Vectors) -> Vectors:
    """Zero stays zero."""
    return vectors / np.sqrt(dot(vectors, vectors)).clip(1e-300)


def cell_normals(
    vertices: Points, cells: Int[np.ndarray, "cells 3"]
) -> Float[np.ndarray, "cells 3"]:
    """Of length twice the area."""
    a, b, c = vertices[cells.T]
    return np.cross(b - a, c - a)


def sum_at(
    index: Int[np.ndarray, "items k"], values: Float[np.ndarray, "items #k #3"], count: int
) -> Points:
    """For each vertex, the sum of the values that `index` sends to it."""
    columns = np.broadcast_to(values, (*index.shape, 3)).reshape(-1, 3).T
    return np.stack([np.bincount(index.ravel(), column, count) for column in columns], axis=1)
