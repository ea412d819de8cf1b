"""Moving functions from one space to another."""

import numpy as np
from jaxtyping import ArrayLike, Float

from jscft.fem.locate import interpolate
from jscft.fem.space import Space


def transfer(
    source: Space, values: Float[ArrayLike, "*batch source_dofs"], target: Space
) -> Float[np.ndarray, "*batch target_dofs"]:
    """Interpolate at the source's full order. The meshes need share only their surface, and that only nearly.

    Stack fields along the leading axes: locating the target's nodes is most of the work, and is done once.
    """
    return interpolate(source, values, target.nodes)
