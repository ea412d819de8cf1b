"""Surface gradients, raw and recovered by averaging, and their norms on cells.

These are the parts of a recovery estimator. They work at any degree, in NumPy and outside `jit`.
"""

import numpy as np
from jaxtyping import ArrayLike, Float

from jscft.core.errors import InputError
from jscft.fem.gradient import SurfaceGradient
from jscft.fem.space import Space


def raw_gradient(space: Space, u: Float[ArrayLike, " dofs"]) -> Float[np.ndarray, "cells points 3"]:
    """The gradient of u along the curved cells. It jumps from one cell to the next.

    Args:
        space: The space that u belongs to.
        u: Values at the nodes, of shape (dofs,).

    Returns:
        ∇u at the quadrature points, of shape (cells, points, 3), in the unit of u over Rg.

    Raises:
        InputError: If u has another shape.
    """
    return _gradient(SurfaceGradient(space.on_host()), u)


def recovered_gradient(
    space: Space, u: Float[ArrayLike, " dofs"], harmonic: bool
) -> Float[np.ndarray, "dofs 3"]:
    """A continuous gradient of u: at each node, the mean over the cells that share it.

    Its difference from `raw_gradient` shows where a mesh is too coarse for u.

    Args:
        space: The space that u belongs to.
        u: Values at the nodes, of shape (dofs,).
        harmonic: Whether to weight each cell by 1/area. Otherwise all count equally.

    Returns:
        ∇u at the nodes, of shape (dofs, 3), in the unit of u over Rg.

    Raises:
        InputError: If u has another shape.

    Example:
        >>> from jscft.adapt.recovery import recovered_gradient
        >>> space = js.Space(js.Rectangle((1.8568471, 0.25)).mesh(0.25), degree=4)
        >>> x = np.asarray(space.nodes)[:, 0]
        >>> np.allclose(recovered_gradient(space, x**2, harmonic=True)[:, 0], 2 * x)
        True

    References:
        Zienkiewicz and Zhu, *A simple error estimator and adaptive procedure for practical
        engineering analysis*, International Journal for Numerical Methods in Engineering (1987).
    """
    gradients = _gradient(SurfaceGradient(space.on_host(), at_nodes=True), u)
    areas = np.asarray(space.weights).sum(axis=1)
    cell_weights = 1 / areas if harmonic else np.ones_like(areas)

    # From here on there is one entry for each node of each cell.
    dofs = np.asarray(space.cell_dofs).ravel()
    weights = np.repeat(cell_weights, gradients.shape[1])
    sums = [np.bincount(dofs, weights * component) for component in gradients.reshape(-1, 3).T]
    return np.stack(sums, axis=1) / np.bincount(dofs, weights)[:, None]


def at_quadrature(
    space: Space, values: Float[ArrayLike, "dofs *shape"]
) -> Float[np.ndarray, "cells points *shape"]:
    """Interpolate nodal values, such as a recovered gradient, to the quadrature points.

    Args:
        space: The space that the values belong to.
        values: A scalar, vector or other array at each node, of shape (dofs, ...).

    Returns:
        The values at the quadrature points, of shape (cells, points, ...).
    """
    at_cell_nodes = np.asarray(values)[np.asarray(space.cell_dofs)]
    return np.einsum("qn,cn...->cq...", space.element.rule_values, at_cell_nodes, optimize=True)


def cell_norms(
    space: Space, values: Float[ArrayLike, "cells points *shape"]
) -> Float[np.ndarray, " cells"]:
    """The L² norm √∫|v|² of a scalar or a vector v on each cell.

    Args:
        space: The space whose cells to integrate over.
        values: v at the quadrature points, of shape (cells, points, ...).

    Returns:
        The norms, of shape (cells,), in the unit of v times Rg.
    """
    weights = np.asarray(space.weights)
    components = np.asarray(values).reshape(*weights.shape, -1)
    return np.sqrt(np.einsum("cq,cqx,cqx->c", weights, components, components))


def _gradient(
    gradient: SurfaceGradient, u: Float[ArrayLike, " dofs"]
) -> Float[np.ndarray, "cells points 3"]:
    u = np.asarray(u)
    dofs = gradient.space.dofs
    if u.shape != (dofs,):
        raise InputError(
            f"The function has shape {u.shape}; give one value for each of the {dofs} unknowns."
        )
    return gradient.of(u).transpose(1, 2, 0)
