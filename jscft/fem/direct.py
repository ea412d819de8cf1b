"""A multifrontal solver for symmetric positive definite sums of cell matrices, one dense batch a level."""

from typing import NamedTuple

from jaxtyping import Float

from jscft.fem.arrays import AnyArray, add_at, namespace, set_from, take
from jscft.fem.dense import invert_positive
from jscft.fem.dissection import Dissection

CellMatrices = Float[AnyArray, "cells nodes nodes"]
Nodal = Float[AnyArray, " dofs"]


class Fronts(NamedTuple):
    inverse: Float[AnyArray, "fronts inner inner"]  # Kᵢᵢ⁻¹
    coupling: Float[AnyArray, "fronts outer inner"]  # −K_bi Kᵢᵢ⁻¹


Factor = tuple[Fronts, ...]


def factorize(tree: Dissection, matrix: CellMatrices) -> Factor:
    xp = namespace(tree, matrix)
    factor, complements = [], matrix
    for level in tree.levels:
        count, inner = level.used.shape
        size = inner + level.boundary.shape[1]
        index = ((level.parent[:, None] * size + level.rows) * size)[:, :, None] + level.rows[:, None, :]
        fronts = add_at(xp.zeros(count * size * size), index, complements).reshape(count, size, size)
        inverse = invert_positive(fronts[:, :inner, :inner] + xp.eye(inner) * (1 - level.used[:, None, :]))
        across = fronts[:, :inner, inner:]
        coupling = -fronts[:, inner:, :inner] @ inverse
        complements = fronts[:, inner:, inner:] + coupling @ across
        factor.append(Fronts(inverse, coupling))
    return tuple(factor)


def substitute(tree: Dissection, factor: Factor, load: Nodal) -> Nodal:
    """Solve with a factor: eliminate up the tree, then substitute down it."""
    xp = namespace(tree, factor, load)
    work, start, pending = take(load, tree.dof_at_place), 0, []
    for level, fronts in zip(tree.levels, factor, strict=True):
        inner = work[start : start + level.used.size].reshape(level.used.shape)
        pending.append((level, fronts, start, xp.einsum("fij,fj->fi", fronts.inverse, inner)))
        start += level.used.size
        if level is not tree.levels[-1]:
            work = add_at(work, level.boundary, xp.einsum("fbi,fi->fb", fronts.coupling, inner))
    for level, fronts, start, inner in reversed(pending):
        if level is not tree.levels[-1]:
            inner = inner + xp.einsum("fbi,fb->fi", fronts.coupling, take(work, level.boundary))
        work = set_from(work, start, inner)
    return take(work, tree.place_of_dof)


def factor_bytes(tree: Dissection) -> int:
    return 8 * sum(level.used.size * (level.used.shape[1] + level.boundary.shape[1]) for level in tree.levels)
