"""The names of the arrays that several layers hand to each other. Their shapes are jaxtyping's."""

from typing import Any

from jaxtyping import Float, Int

AnyArray = Any  # np.ndarray or jax.Array

Scalar = Float[AnyArray, ""]
Count = Int[AnyArray, ""]
Index = Int[AnyArray, "..."]

Nodal = Float[AnyArray, " dofs"]  # a function, as its values at the nodes
AtPoints = Float[AnyArray, "cells points"]  # a function, as its values at the quadrature points
CellMatrices = Float[
    AnyArray, "cells nodes nodes"
]  # a sparse operator, as the sum of a dense matrix for each cell
CellNodes = Float[AnyArray, "cells nodes 3"]  # where each cell's nodes are
