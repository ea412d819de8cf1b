"""The fields that H depends on, and how they make each monomer's potential."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import helmert

from jscft.core.arrays import is_traced, namespace
from jscft.core.reprs import as_call
from jscft.core.types import AnyArray, Nodal

Stacked = Float[AnyArray, "monomers dofs"]  # a row for each field, or for each monomer
Exchanges = Float[AnyArray, "exchange dofs"]
Square = Float[AnyArray, "exchange exchange"]

# The rows of stacked fields.
PLUS = 0  # ω₊
EXCHANGE = slice(1, None)  # ω₋, or a mixture's exchange fields

_NULL = 1e-8  # an eigenvalue of χN this small, against the largest, is dropped


class Fields(NamedTuple):
    """The fields of the theory, as values at a space's nodes, in kT for each reference chain.

    With two monomers, A feels ω₊ − ω₋ and B feels ω₊ + ω₋. The functions of `starts` make them.

    Attributes:
        plus: The pressure field ω₊, of shape (dofs,).
        minus: The exchange field ω₋, of shape (dofs,). With n > 2 monomers there are n − 1 of
            them, and the shape is (n − 1, dofs).

    Example:
        >>> js.Fields(np.zeros(5), np.ones(5)).stacked().shape
        (2, 5)
    """

    plus: Nodal
    minus: Float[AnyArray, "*exchange dofs"]

    def stacked(self) -> Stacked:
        """One array of shape (monomers, dofs), whose first row is ω₊."""
        return namespace(self).vstack([self.plus, self.minus])

    def on_host(self) -> "Fields":
        """The same fields in NumPy arrays."""
        return Fields(np.asarray(self.plus), np.asarray(self.minus))

    @staticmethod
    def unstack(stacked: Stacked) -> "Fields":
        """The inverse of `stacked`."""
        has_one_exchange = len(stacked) == 2
        return Fields(stacked[PLUS], stacked[1] if has_one_exchange else stacked[EXCHANGE])

    def __repr__(self) -> str:
        return as_call(self, plus=self.plus, minus=self.minus)


class ExchangeBasis(NamedTuple):
    """χN on the compositions of fixed total density.

    Monomer i feels wᵢ = ω₊ + (basis · ω₋)ᵢ + offsetᵢ. The basis does not depend on χN, so fields
    keep their meaning as it changes, and no derivative passes through an eigendecomposition.

    Attributes:
        basis: Its columns are orthogonal to (1, ..., 1) and to each other, and of norm √2.
        offset: The part of each monomer's potential that a uniform mixture of all would exert.
        matrix: Λ = basisᵀ χN basis / 2. For two monomers it is −χN.
        eigenvalues: Of Λ, with −1 in place of a dropped one. H is minimised where they are
            negative, and maximised where they are positive.
        eigenvectors: As columns.
        kept: False for an eigenvalue of zero, whose field is dropped.
    """

    basis: Float[np.ndarray, "monomers exchange"]
    offset: Float[AnyArray, " monomers"]
    matrix: Square
    eigenvalues: Float[AnyArray, " exchange"]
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
    """For this matrix of χN. It is found in NumPy or in JAX, as that is."""
    xp = namespace(chi_n)
    count = len(chi_n)
    basis = -np.sqrt(2) * helmert(count).T
    matrix = basis.T @ chi_n @ basis / 2
    # The derivatives of `eigh` are wrong where eigenvalues repeat.
    constant = jax.lax.stop_gradient(matrix) if is_traced(matrix) else matrix
    if count <= 2:
        eigenvalues, eigenvectors = xp.diag(constant), np.eye(count - 1)
    else:
        eigenvalues, eigenvectors = xp.linalg.eigh(constant)
    kept = abs(eigenvalues) > _NULL * xp.max(abs(eigenvalues), initial=1.0)
    offset = chi_n.mean(axis=1) - chi_n.mean()
    eigenvalues = xp.where(kept, eigenvalues, -1.0)
    return ExchangeBasis(basis, offset, matrix, eigenvalues, eigenvectors, kept)
