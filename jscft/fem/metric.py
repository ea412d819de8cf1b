"""The metric of curved cells, and the cell matrices that follow from it."""

import numpy as np
from jaxtyping import Float

from jscft.core.arrays import namespace
from jscft.core.types import AnyArray, AtPoints, CellMatrices, CellNodes
from jscft.fem.element import Barycentric, Lagrange


def tangents(
    element: Lagrange, nodes: CellNodes, points: Barycentric | None = None
) -> Float[AnyArray, "cells points 2 3"]:
    """∂x/∂ξ and ∂x/∂η at these points of each cell, by default those of the element's rule."""
    slopes = (element.rule_gradients if points is None else element.gradients(points)).transpose(
        0, 2, 1
    )
    return (
        namespace(nodes)
        .matmul(slopes.reshape(-1, slopes.shape[-1]), nodes)
        .reshape(len(nodes), -1, element.cell.dimension, 3)
    )


def normals(frames: Float[AnyArray, "*at 2 3"]) -> Float[AnyArray, "*at 3"]:
    xp = namespace(frames)
    across = xp.cross(frames[..., 0, :], frames[..., 1, :])
    return across / xp.linalg.norm(across, axis=-1, keepdims=True)


def inverse_metric(
    frames: Float[AnyArray, "*at 2 3"],
) -> tuple[Float[AnyArray, "*at 2 2"], Float[AnyArray, "*at"]]:
    """g⁻¹ and the area element √det g."""
    xp = namespace(frames)
    u, v = frames[..., 0, :], frames[..., 1, :]
    uu, uv, vv = (u * u).sum(-1), (u * v).sum(-1), (v * v).sum(-1)
    determinant = uu * vv - uv * uv
    inverse = xp.stack([vv, -uv, -uv, uu], axis=-1) / determinant[..., None]
    return inverse.reshape(*determinant.shape, 2, 2), xp.sqrt(determinant)


def weights_and_stiffness(
    element: Lagrange, shape: Lagrange, nodes: CellNodes
) -> tuple[AtPoints, CellMatrices]:
    """For the functions of `element`, on cells that `shape` curves through these nodes."""
    inverse, jacobian = inverse_metric(tangents(shape, nodes, element.rule[0]))
    weights = jacobian * element.rule[1]
    products = np.einsum("qia,qjb->qabij", element.rule_gradients, element.rule_gradients)
    return weights, namespace(nodes).tensordot(inverse * weights[..., None, None], products, 3)


def weighted_mass(element: Lagrange, weights: AtPoints) -> CellMatrices:
    products = element.rule_values[:, :, None] * element.rule_values[:, None, :]
    return namespace(weights).tensordot(weights, products, 1)
