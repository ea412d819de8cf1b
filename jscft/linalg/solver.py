"""The interface of the multifrontal solver for symmetric positive definite sums of cell matrices."""

from abc import abstractmethod
from typing import NamedTuple

import equinox as eqx
from jaxtyping import Float

from jscft.core.types import AnyArray, CellMatrices, Nodal


class Fronts(NamedTuple):
    """A front lists the unknowns that it eliminates (i), then its boundary (b). Each tree has its own layout."""

    inverse: Float[AnyArray, "..."]  # Kᵢᵢ⁻¹
    coupling: Float[AnyArray, "..."]  # −K_bi Kᵢᵢ⁻¹


Factor = tuple[Fronts, ...]


class Tree(eqx.Module):
    """An order of elimination, made once a mesh. Given NumPy arrays alone, its methods compile nothing."""

    dofs: int = eqx.field(static=True)

    @abstractmethod
    def factorize(self, matrix: CellMatrices) -> Factor: ...

    @abstractmethod
    def substitute(self, factor: Factor, load: Nodal) -> Nodal:
        """Solve with a factor: eliminate up the tree, then substitute down it."""

    @property
    @abstractmethod
    def factor_bytes(self) -> int: ...
