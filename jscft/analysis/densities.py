"""The densities that analysis and pictures start from, and where A is their majority."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from jscft.core.errors import InputError
from jscft.geometry.mesh import Mesh, label_components
from jscft.solvers.status import Status
from jscft.theory.resolution import FLAT

if TYPE_CHECKING:
    from jscft.solvers.solution import Solution

Densities = Float[np.ndarray, "monomers dofs"]

_TIE = 1e-3  # a lead that never exceeds this is noise


def checked(
    densities: Float[ArrayLike, "monomers dofs"], monomers: Sequence[str], dofs: int
) -> Densities:
    array = np.asarray(densities, float)
    if array.shape != (len(monomers), dofs) or not array.size:
        raise InputError(
            f"The densities have shape {array.shape}, not {(len(monomers), dofs)}. "
            "Give a row for each monomer that is named, and a column for each unknown."
        )
    return array


def warning(solution: "Solution") -> str:
    """What a picture of this solution must admit, if anything."""
    if solution.converged:
        return ""
    if solution.status not in (Status.RUNNING, Status.OUT_OF_EVALUATIONS, Status.DIVERGED):
        return (
            f"not converged: {Status(int(solution.status)).words}"  # the residual may well be small
        )
    residual = float(solution.residual)
    return (
        f"not converged: residual {residual:.1e}"
        if np.isfinite(residual)
        else "not converged: the run diverged"
    )


def leading(monomers: Sequence[str]) -> int:
    """The monomer whose domains are counted."""
    return list(monomers).index("A") if "A" in monomers else 0


def without_noise(densities: Densities, component: Int[np.ndarray, " dofs"]) -> Densities:
    """The densities, made exactly constant on each component of the surface where they hardly vary."""
    order = np.argsort(component, kind="stable")
    sizes = np.bincount(component)
    starts, rows = np.cumsum(sizes) - sizes, densities[:, order]
    spread = np.maximum.reduceat(rows, starts, axis=1) - np.minimum.reduceat(rows, starts, axis=1)
    means = np.add.reduceat(rows, starts, axis=1) / sizes
    return np.where((spread.max(axis=0) < FLAT)[component], means[:, component], densities)


def lead(mesh: Mesh, densities: Densities, monomer: int) -> Float[np.ndarray, " dofs"]:
    """By how much one monomer exceeds every other: never zero, and with no island that is a mere tie."""
    margin = densities[monomer] - np.delete(densities, monomer, axis=0).max(axis=0, initial=0)
    margin[margin == 0] = -1e-300
    for sign in (1, -1):
        side = sign * margin > 0
        labels = label_components(len(margin), mesh.edges[side[mesh.edges].all(axis=1)])
        weak = side & (np.bincount(labels, sign * margin > _TIE) == 0)[labels]
        if sign < 0:
            # A tie that no domain surrounds is not filled: nothing leads there.
            borders = mesh.edges[side[mesh.edges].sum(axis=1) == 1]
            weak &= np.isin(labels, labels[borders])
        margin[weak] *= -1
    return margin
