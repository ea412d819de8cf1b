"""The arrays that several layers hand to each other, with their shapes in jaxtyping's notation."""

from typing import Any

from jaxtyping import Float, Int

AnyArray = Any  # np.ndarray or jax.Array

Scalar = Float[AnyArray, ""]
Count = Int[AnyArray, ""]
Index = Int[AnyArray, "..."]

# A function, as its values at the nodes, or at the quadrature points.
Nodal = Float[AnyArray, " dofs"]
AtPoints = Float[AnyArray, "cells points"]

# A sparse operator, as the sum of a dense matrix for each cell.
CellMatrices = Float[AnyArray, "cells nodes nodes"]

# Where each cell's nodes are.
CellNodes = Float[AnyArray, "cells nodes 3"]
