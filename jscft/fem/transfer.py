"""Moving functions from one space to another."""

import numpy as np
from jaxtyping import ArrayLike, Float

from jscft.fem.locate import interpolate
from jscft.fem.space import Space


def transfer(
    source: Space, values: Float[ArrayLike, "*batch source_dofs"], target: Space
) -> Float[np.ndarray, "*batch target_dofs"]:
    """Interpolate functions from one space to another, at the source's full order.

    The meshes need share only their surface, and that only nearly: each node of the target takes
    the value at the nearest place on the source. To start a solve from an earlier solution, use
    `carry_over`. This runs in NumPy, and not under JAX's transforms.

    Args:
        source: The space that the values belong to.
        values: Values at the source's nodes, of shape (..., source.dofs). Stack several functions
            along the leading axes: locating the nodes is most of the work, and is done once.
        target: The space to move them to, of any mesh and degree.

    Returns:
        The values at the target's nodes, of shape (..., target.dofs).

    Raises:
        InputError: If the last axis of `values` does not match the source.

    Example:
        >>> coarse = js.Space(js.Rectangle((2.0, 1.0)).mesh(1.0), degree=2)
        >>> fine = js.Space(js.Rectangle((2.0, 1.0)).mesh(0.3), degree=3)
        >>> moved = js.transfer(coarse, np.asarray(coarse.nodes)[:, 0] ** 2, fine)
        >>> np.allclose(moved, np.asarray(fine.nodes)[:, 0] ** 2)
        True
    """
    return interpolate(source, values, target.nodes)
