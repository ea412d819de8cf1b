"""The metric of curved cells, and the cell matrices that follow from it."""

import numpy as np
from jaxtyping import Float

from jscft.core.arrays import namespace
from jscft.core.types import AnyArray, AtPoints, CellMatrices, CellNodes
from jscft.fem.element import Lagrange
from jscft.geometry.cell import Barycentric

Frames = Float[AnyArray, "*at 2 3"]  # the tangents ∂x/∂ξ and ∂x/∂η


def tangents(
    element: Lagrange, nodes: CellNodes, points: Barycentric | None = None
) -> Float[AnyArray, "cells points axes 3"]:
    """∂x/∂ξ and ∂x/∂η at these points of each cell, by default those of the element's rule."""
    gradients = element.rule_gradients if points is None else element.gradients(points)
    # A row for each point and axis makes this one matrix product for each cell.
    rows = gradients.mT.reshape(-1, gradients.shape[1])
    stacked = namespace(nodes).matmul(rows, nodes)
    return stacked.reshape(len(nodes), -1, element.cell.dimension, 3)


def normals(frames: Frames) -> Float[AnyArray, "*at 3"]:
    """The unit vector along ∂x/∂ξ × ∂x/∂η."""
    xp = namespace(frames)
    across = xp.cross(frames[..., 0, :], frames[..., 1, :])
    return across / xp.linalg.norm(across, axis=-1, keepdims=True)


def inverse_metric(frames: Frames) -> tuple[Float[AnyArray, "*at 2 2"], Float[AnyArray, "*at"]]:
    """g⁻¹ and the area element √det g, where g = [[E, F], [F, G]] is the first fundamental form."""
    xp = namespace(frames)
    along_xi = frames[..., 0, :]
    along_eta = frames[..., 1, :]
    E = (along_xi * along_xi).sum(-1)
    F = (along_xi * along_eta).sum(-1)
    G = (along_eta * along_eta).sum(-1)
    determinant = E * G - F * F
    inverse = xp.stack([G, -F, -F, E], axis=-1) / determinant[..., None]
    return inverse.reshape(*determinant.shape, 2, 2), xp.sqrt(determinant)


def weights_and_stiffness(
    element: Lagrange, shape: Lagrange, nodes: CellNodes
) -> tuple[AtPoints, CellMatrices]:
    """The quadrature weights W = w √det g, and Aᵢⱼ = Σ W gᵃᵇ ∂ₐφᵢ ∂ᵦφⱼ over the rule's points.

    The functions φ are those of `element`, on cells that `shape` curves through these nodes.
    """
    inverse, area_element = inverse_metric(tangents(shape, nodes, element.rule.points))
    weights = area_element * element.rule.weights
    products = np.einsum("qia,qjb->qabij", element.rule_gradients, element.rule_gradients)
    stiffness = namespace(nodes).tensordot(inverse * weights[..., None, None], products, 3)
    return weights, stiffness


def weighted_mass(element: Lagrange, weights: AtPoints) -> CellMatrices:
    """Σ W φᵢφⱼ over the rule's points. With the quadrature weights for W, this is M."""
    products = element.rule_values[:, :, None] * element.rule_values[:, None, :]
    return namespace(weights).tensordot(weights, products, 1)
