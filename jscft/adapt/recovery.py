"""Surface gradients, raw and recovered by averaging, and their norms on cells. Plain NumPy."""

import numpy as np
from jaxtyping import ArrayLike, Float

from jscft.core.errors import InputError
from jscft.fem.gradient import SurfaceGradient
from jscft.fem.space import Space


def raw_gradient(space: Space, u: Float[ArrayLike, " dofs"]) -> Float[np.ndarray, "cells points 3"]:
    """The gradient of u along the curved cells, at their quadrature points."""
    return _gradient(SurfaceGradient(space.on_host()), u)


def recovered_gradient(
    space: Space, u: Float[ArrayLike, " dofs"], harmonic: bool
) -> Float[np.ndarray, "dofs 3"]:
    """At each node, the mean of the gradients in the cells that share it: weighted by 1/area if `harmonic`."""
    gradients = _gradient(SurfaceGradient(space.on_host(), at_nodes=True), u)
    areas = np.asarray(space.weights).sum(axis=1)
    dofs = np.asarray(space.cell_dofs).ravel()
    shares = np.repeat(1 / areas if harmonic else np.ones_like(areas), gradients.shape[1])
    sums = [np.bincount(dofs, shares * component) for component in gradients.reshape(-1, 3).T]
    return np.stack(sums, axis=1) / np.bincount(dofs, shares)[:, None]


def at_quadrature(
    space: Space, values: Float[ArrayLike, "dofs *shape"]
) -> Float[np.ndarray, "cells points *shape"]:
    """Nodal values, such as a recovered gradient, at the quadrature points."""
    local = np.asarray(values)[np.asarray(space.cell_dofs)]
    return np.einsum("qn,cn...->cq...", space.element.rule_values, local, optimize=True)


def cell_norms(
    space: Space, values: Float[ArrayLike, "cells points *shape"]
) -> Float[np.ndarray, " cells"]:
    """The L² norm on each cell of a scalar or vector given at the quadrature points."""
    weights = np.asarray(space.weights)
    components = np.asarray(values).reshape(*weights.shape, -1)
    return np.sqrt(np.einsum("cq,cqx,cqx->c", weights, components, components))


def _gradient(
    gradient: SurfaceGradient, u: Float[ArrayLike, " dofs"]
) -> Float[np.ndarray, "cells points 3"]:
    u, dofs = np.asarray(u), gradient.space.dofs
    if u.shape != (dofs,):
        raise InputError(
            f"The function has shape {u.shape}; give one value for each of the {dofs} unknowns."
        )
    return gradient.of(u).transpose(1, 2, 0)
