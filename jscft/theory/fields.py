"""The fields that H depends on, and how they make each monomer's potential."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import helmert

from jscft.core.arrays import is_traced, namespace
from jscft.core.types import AnyArray, Nodal

Stacked = Float[AnyArray, "monomers dofs"]
Exchanges = Float[AnyArray, "exchange dofs"]
Square = Float[AnyArray, "exchange exchange"]

# The rows of stacked fields.
PLUS = 0  # ω₊
EXCHANGE = slice(1, None)  # ω₋, or a mixture's exchange fields

_NULL = 1e-8  # an eigenvalue of χN this small, against the largest, is dropped


class Fields(NamedTuple):
    """The pressure field ω₊ and the exchange field ω₋ at the nodes.

    With two monomers, A feels ω₊ − ω₋ and B feels ω₊ + ω₋. With n > 2, `minus` has n − 1 rows.
    """

    plus: Nodal
    minus: Float[AnyArray, "*exchange dofs"]

    def stacked(self) -> Stacked:
        return namespace(self).vstack([self.plus, self.minus])

    def on_host(self) -> "Fields":
        return Fields(np.asarray(self.plus), np.asarray(self.minus))

    @staticmethod
    def unstack(stacked: Stacked) -> "Fields":
        return Fields(stacked[0], stacked[1] if len(stacked) == 2 else stacked[1:])


class ExchangeBasis(NamedTuple):
    """χN on the compositions of fixed total density.

    The basis does not depend on χN, so fields keep their meaning as it changes, and no derivative passes through
    an eigendecomposition.
    """

    basis: Float[np.ndarray, "monomers exchange"]  # orthogonal to 1 and to each other, of norm √2
    offset: Float[AnyArray, " monomers"]
    matrix: Square  # Λ
    eigenvalues: Float[
        AnyArray, " exchange"
    ]  # −1 in place of a dropped one; H is minimised where they are negative
    eigenvectors: Square
    kept: Bool[AnyArray, " exchange"]

    @property
    def projector(self) -> Square:
        """Onto the directions that are not dropped."""
        return (self.eigenvectors * self.kept) @ self.eigenvectors.T

    @property
    def minimised(self) -> Square:
        """The projector onto the directions in which H is minimised."""
        return (self.eigenvectors * (self.eigenvalues < 0)) @ self.eigenvectors.T

    @property
    def inverse(self) -> Square:
        """Λ⁻¹. A dropped field keeps a quadratic term of its own in H, which holds it at zero."""
        projector = self.projector
        regular = projector @ self.matrix @ projector + projector - np.eye(len(projector))
        return 1 / regular if len(regular) < 2 else namespace(regular).linalg.inv(regular)


def exchange_basis(chi_n: Float[AnyArray, "monomers monomers"]) -> ExchangeBasis:
    xp, count = namespace(chi_n), len(chi_n)
    basis = -np.sqrt(2) * helmert(count).T
    matrix = basis.T @ chi_n @ basis / 2
    frozen = jax.lax.stop_gradient(matrix) if is_traced(matrix) else matrix
    values, vectors = (xp.diag(frozen), np.eye(count - 1)) if count <= 2 else xp.linalg.eigh(frozen)
    kept = abs(values) > _NULL * xp.max(abs(values), initial=1.0)
    offset = chi_n.mean(axis=1) - chi_n.mean()
    return ExchangeBasis(basis, offset, matrix, xp.where(kept, values, -1.0), vectors, kept)
